import { compareText, filterValues, pick, type Properties } from "../common/json";
import type { Step } from "../common/step";
import type { Host } from "../host/host";
import { sh } from "../host/script";

export const PROJECT_LABEL = "com.docker.compose.project";
/** On every container that Berth made: the folder of the stack's record. */
export const DIRECTORY_LABEL = "berth.directory";

type Bindings = Record<string, { HostIp: string; HostPort: string }[] | null> | null;

/** The part of an image's or a container's configuration that Berth reads. */
export interface RunConfig {
  Image?: string;
  Env?: string[] | null;
  Cmd?: string[] | null;
  Entrypoint?: string[] | null;
  User?: string;
  WorkingDir?: string;
  StopTimeout?: number;
  Labels?: Record<string, string> | null;
  Healthcheck?: { Test?: string[] };
}

/** What `docker inspect` says of a container. */
export interface Inspected {
  Id: string;
  Name: string;
  Image: string;
  RestartCount: number;
  State: {
    Status: string;
    ExitCode: number;
    StartedAt: string;
    OOMKilled?: boolean;

    Health?: { Status: string; Log?: { ExitCode: number; Output: string }[] | null };
  };
  Config: RunConfig;
  HostConfig: Properties & { RestartPolicy: { Name: string }; PortBindings: Bindings };
  NetworkSettings: { Networks: Properties | null; Ports: Bindings };
  Mounts: { Type: string; Name?: string; Source: string; Destination: string; RW: boolean }[];
}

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
