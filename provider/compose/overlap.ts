// `start-first`: a service's new containers start beside the old ones, and get its DNS names only once they are healthy.
import { asList, asProperties, filterValues, type Properties } from "../common/json";
import { sequence, sh, type Script } from "../host/script";
import type { Container } from "./containers";
import type { Convergence } from "./plan";
import { fingerprintOf, type Revision, type StackRecord } from "./record";

const ANONYMOUS = /^[0-9a-f]{64}$/;

function isRunning({ State }: Container): boolean {
  return State.Status === "running";
}

/** Only Compose's own recreation hands an anonymous volume on. */
export function hasAnonymousVolume({ Mounts }: Container): boolean {
  return Mounts.some(({ Name = "" }) => ANONYMOUS.test(Name));
}

/** The running containers that the plan replaces, of the services that asked for it in any revision of this release. */
export function outgoingOf(
  revision: Revision,
  { pending }: StackRecord,
  containers: readonly Container[],
  plan: Convergence,
): Container[] {
  const asked = new Set(
    [revision, ...(pending?.revisions ?? [])].flatMap(({ model }) => model.overlap?.services ?? []),
  );
  return [...asked].flatMap((name) => {
    const own = containers.filter(({ service }) => service === name);
    // The old containers are still there, and just need a start.
    if (plan.actions.get(name) === "start") return own.filter((each) => plan.remove.includes(each) && isRunning(each));
    const isPlain = own.every((each) => isRunning(each) && !plan.remove.includes(each));
    return plan.actions.get(name) === "recreate" && revision.model.overlap?.services.includes(name) && isPlain
      ? own
      : [];
  });
}

/** As a field of CSV, which is how Docker's client reads `--driver-opt`. */
function csvField(text: string): string {
  return `"${text.replaceAll('"', '""')}"`;
}

function optionsOf({ Aliases, DriverOpts, GwPriority, Links }: Properties, how: "unnamed" | "named"): string[] {
  return [
    ...(how === "named" ? asList(Aliases) : []).map((alias) => `--alias=${String(alias)}`),
    ...asList(Links).map((link) => `--link=${String(link)}`),
    ...Object.entries(asProperties(DriverOpts)).map(
      ([key, value]) => `--driver-opt=${csvField(`${key}=${String(value)}`)}`,
    ),
    ...(typeof GwPriority === "number" && GwPriority !== 0 ? [`--gw-priority=${GwPriority}`] : []),
  ];
}

/** Docker cannot change the names of an endpoint, so each is made anew. `containers` are as Compose created them. */
export function reconnect(containers: readonly Container[], how: "unnamed" | "named"): Script {
  return sequence(
    containers.flatMap(({ Id, NetworkSettings }) =>
      Object.entries(NetworkSettings.Networks ?? {}).map(
        ([network, endpoint]) =>
          sh`docker network disconnect -- ${network} ${Id}; docker network connect ${optionsOf(asProperties(endpoint), how)} -- ${network} ${Id}`,
      ),
    ),
  );
}

/** The containers that a verified upgrade has replaced, which were kept for its rollback. */
export function replacedAmong(
  containers: readonly Container[],
  kept: readonly Revision[],
  record: StackRecord,
): Container[] {
  const overlapping = kept.flatMap(({ model }) => model.overlap?.services ?? []);
  const served = containers.flatMap(({ Id, service }) => (record.containers[Id] ? [service] : []));
  return containers.filter(
    ({ Id, service }) => overlapping.includes(service) && served.includes(service) && !record.containers[Id],
  );
}

/** The approvals of the finished containers that `held` replaces, but for those that a boot would start again. */
export function standbysOf(
  held: Revision | undefined,
  { finished, containers }: StackRecord,
): StackRecord["containers"] {
  if (!held || !finished || held.model.boot || finished.model.boot) return {};
  const replaced = (held.model.overlap?.services ?? [])
    .filter((name) => finished.model.services[name] && fingerprintOf(finished, name) !== fingerprintOf(held, name))
    .map((name) => fingerprintOf(finished, name));
  return filterValues(
    containers,
    ({ fingerprint, settings }) => replaced.includes(fingerprint) && settings?.RestartPolicy !== "always",
  );
}

/** Sets apart the stopped containers that wait for the rollback of a held upgrade. */
export function withoutStandbys(
  all: readonly Container[],
  record: StackRecord,
): Record<"containers" | "standbys", Container[]> {
  const approved = standbysOf(record.held, record);
  const standbys = all.filter(({ Id, State }) => approved[Id] && State.Status === "exited");
  return { containers: all.filter((container) => !standbys.includes(container)), standbys };
}
