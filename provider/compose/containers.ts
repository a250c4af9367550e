import { compareText, filterValues, pick, type Properties } from "../common/json";
import type { Step } from "../common/step";
import { DIRECTORY_LABEL, type Inspected } from "../docker/inspected";
import type { Host } from "../host/host";
import { sh } from "../host/script";

export const PROJECT_LABEL = "com.docker.compose.project";
export const FINGERPRINT_LABEL = "berth.fingerprint";
/** The states of a container whose removal has begun, and maybe been cut short. It can never start again. */
export const HALF_REMOVED = ["removing", "dead"];

export interface Container extends Inspected {
  readonly service: string;
  readonly replica: number;
}

/** What `docker update` can change. */
const UPDATABLE = [
  ...["BlkioWeight", "CpuPeriod", "CpuQuota", "CpuRealtimePeriod", "CpuRealtimeRuntime", "CpuShares", "CpusetCpus"],
  ...["CpusetMems", "Memory", "MemoryReservation", "MemorySwap", "NanoCpus", "PidsLimit"],
];

/** All that can be altered in a container without replacing it. */
export function settingsOf({ Name, HostConfig, NetworkSettings }: Container): Properties {
  return {
    ...filterValues(pick(HostConfig, UPDATABLE), Boolean),
    Name,
    RestartPolicy: HostConfig.RestartPolicy.Name || "no",
    Networks: Object.keys(NetworkSettings.Networks ?? {}).sort(),
  };
}

/** Berth did not make it, though it may have adopted it. */
export function isForeign({ Config }: Container): boolean {
  return Config.Labels?.[DIRECTORY_LABEL] === undefined;
}

export function idsOf(containers: readonly Container[]): string[] {
  return containers.map(({ Id }) => Id);
}

/** The project's containers, running or not, without those of `docker compose run`. */
export async function listContainers(host: Host, projectName: string, step: Step): Promise<Container[]> {
  // A container may go between the listing and the inspection; then both are repeated.
  const script = sh`
    for attempt in 1 2 3; do
      ids=$(docker ps --all --quiet --filter ${`label=${PROJECT_LABEL}=${projectName}`} --filter label=com.docker.compose.oneoff=False)
      [ -n "$ids" ] || { echo '[]'; exit; }
      if found=$(docker container inspect $ids); then printf %s "$found"; exit; fi
    done
    exit 1`;
  const inspected = JSON.parse(await host.run("list the containers", script, step)) as Inspected[];
  return inspected
    .map((container) => ({
      ...container,
      service: container.Config.Labels?.["com.docker.compose.service"] ?? "",
      replica: Number(container.Config.Labels?.["com.docker.compose.container-number"] ?? 1),
    }))
    .sort((a, b) => compareText(a.service, b.service) || a.replica - b.replica);
}

/** `web`, or `web#2` for a further replica. */
export function labelOf({ service, replica }: Container): string {
  return replica === 1 ? service : `${service}#${replica}`;
}
