// Decides what must happen to containers: from two models for a preview, from the live ones for a release.
import { same } from "../common/json";
import { LEFT_UNFINISHED } from "../common/record";
import { backendsOf } from "./addresses";
import { HALF_REMOVED, settingsOf, type Container } from "./containers";
import { anchorsOf, keepsDefinition, replicasOf, wavesOf, type Model, type Port } from "./model";
import { runs, type Revision, type StackRecord } from "./record";

export type Action = "create" | "recreate" | "scale" | "start" | "restart";
export type Actions = Map<string, Action>;

/** Adds the services that are tied to one that changes, or asked to restart with it. */
export function withDependants(model: Model, actions: Actions): Actions {
  const isNew = (name: string): boolean => ["create", "recreate"].includes(actions.get(name) ?? "");
  const isRestarted = (name: string): boolean => ["start", "restart"].includes(actions.get(name) ?? "");
  for (const name of wavesOf(model).flat()) {
    const service = model.services[name];
    if (!service || isNew(name) || replicasOf(service) === 0) continue;
    const follows = Object.entries(service.depends_on ?? {}).some(([other, { restart }]) => restart && isNew(other));
    if (anchorsOf(service).some(isNew)) actions.set(name, "recreate");
    else if (!actions.has(name) && (follows || anchorsOf(service).some(isRestarted))) actions.set(name, "restart");
  }
  return actions;
}

/** The services that are restarted only if one that they depend on gets another address. */
function restartedWithAddress(model: Model, actions: Actions, repaired: readonly string[]): string[] {
  const found: string[] = [];
  const mayMove = (name: string): boolean =>
    found.includes(name) || repaired.includes(name) || (actions.get(name) ?? "create") !== "create";
  for (const name of wavesOf(model).flat()) {
    const service = model.services[name];
    if (!service || actions.has(name) || replicasOf(service) === 0) continue;
    if (backendsOf(model, name).some(mayMove) || anchorsOf(service).some((anchor) => found.includes(anchor))) {
      found.push(name);
    }
  }
  return found;
}

/** Says which containers a release from one model to the other touches, as one line. */
export function describeRelease(
  from: Model | undefined,
  to: Model | undefined,
  drifted: readonly string[],
): string | undefined {
  const actions: Actions = new Map();
  for (const [name, service] of Object.entries(to?.services ?? {})) {
    const before = from?.services[name];
    if (!before || !to) actions.set(name, "create");
    else if (!keepsDefinition(from, to, name)) actions.set(name, "recreate");
    else if (replicasOf(before) !== replicasOf(service)) actions.set(name, "scale");
  }
  const planned = to ? withDependants(to, actions) : actions;
  const named = (action: Action): string[] => [...planned].filter(([, each]) => each === action).map(([name]) => name);
  const removed = Object.keys(from?.services ?? {}).filter((name) => !to?.services[name]);
  const groups = {
    starts: named("create"),
    recreates: named("recreate").filter((name) => !to?.overlap?.services.includes(name)),
    "replaces, starting first,": named("recreate").filter((name) => to?.overlap?.services.includes(name)),
    restarts: named("restart"),
    scales: named("scale"),
    repairs: drifted.filter((name) => to?.services[name] && planned.get(name) !== "recreate"),
    removes: [...new Set([...removed, ...drifted.filter((name) => !to?.services[name])])],
  };
  const parts = Object.entries(groups).flatMap(([verb, names]) =>
    names.length > 0 ? [`${verb} ${names.sort().join(", ")}`] : [],
  );
  const followers = to ? restartedWithAddress(to, planned, groups.repairs).sort() : [];
  if (followers.length > 0) parts.push(`restarts ${followers.join(", ")} if a dependency gets another address`);
  return parts.length > 0 ? parts.join("; ") : undefined;
}

function alteredSettings(container: Container, record: StackRecord): string[] {
  const actual = settingsOf(container);
  const approved = record.containers[container.Id]?.settings ?? actual;
  return Object.keys({ ...approved, ...actual }).filter((key) => !same(approved[key], actual[key]));
}

/** Whether a container is whole once it runs. Another may yet lack its DNS names, or be tied to one that is replaced. */
export function standsAlone({ services, overlap }: Model, name: string): boolean {
  const isTied = Object.entries(services).some(([other, service]) =>
    anchorsOf(service).some((anchor) => [anchor, other].includes(name)),
  );
  return !isTied && !overlap?.services.includes(name);
}

/** Whether the container is, unaltered, one that was approved for what the revision wants, or one that its rollback has started. */
function belongsTo(revision: Revision, container: Container, record: StackRecord): boolean {
  const { Id, service, State } = container;
  if (HALF_REMOVED.includes(State.Status) || !runs(container, revision, record)) return false;
  if (record.containers[Id]) return alteredSettings(container, record).length === 0;
  const isUp = State.Status === "running" && State.Health?.Status !== "unhealthy" && container.RestartCount === 0;
  return record.pending?.phase === "rolling-back" && isUp && standsAlone(revision.model, service);
}

export function isDown({ Id, State }: Container, record: StackRecord): boolean {
  const approved = record.containers[Id];
  // One without settings was started by the host's own undo, which is a way back too.
  const mayHaveFailed = approved && (!approved.settings || record.failedJobs?.includes(approved.fingerprint));
  const isDone = approved?.completed === true && (mayHaveFailed || (State.Status === "exited" && State.ExitCode === 0));
  return State.Status !== "running" && !isDone;
}

/** How each service differs from the current revision, where it does. */
export function driftOf(
  revision: Revision | undefined,
  containers: readonly Container[],
  record: StackRecord,
): Record<string, string> {
  const problemOf = (container: Container): string | undefined => {
    const { Status, ExitCode } = container.State;
    if (!revision?.model.services[container.service]) {
      const awaitsFinish =
        record.held !== undefined && record.finished?.model.services[container.service] !== undefined;
      return awaitsFinish && Status !== "running" ? undefined : `${Status}, but not part of the stack`;
    }
    const isApproved = record.containers[container.Id] !== undefined;
    if (!runs(container, revision, record) || !(isApproved || record.pending)) {
      return `${record.pending ? LEFT_UNFINISHED : "replaced outside Berth"} (${container.Config.Image}, ${Status})`;
    }
    if (!isApproved && revision.model.jobs.includes(container.service)) return undefined;
    if (isDown(container, record)) return Status === "exited" ? `stopped (exit code ${ExitCode})` : Status;
    const altered = alteredSettings(container, record);
    return altered.length > 0 ? `altered (${altered.sort().join(", ")})` : undefined;
  };
  const drift: Record<string, string> = {};
  for (const [name, service] of Object.entries(revision?.model.services ?? {})) {
    const count = containers.filter((container) => container.service === name).length;
    if (count !== replicasOf(service)) {
      drift[name] = count === 0 ? "removed" : `has ${count} containers, not ${replicasOf(service)}`;
    }
  }
  for (const container of containers) {
    const problem = problemOf(container);
    if (problem !== undefined) drift[container.service] ??= problem;
  }
  return drift;
}

export interface Convergence {
  readonly actions: Actions;
  /** Containers to stop, and to remove, before anything starts. */
  readonly stop: Container[];
  readonly remove: Container[];
  /** They hold a name that another service now wants, and a rollback may want their anonymous volumes. */
  readonly rename: Container[];
  /** The approved containers that stay. */
  readonly kept: Container[];
}

function portKeys({ published = "", protocol }: Pick<Port, "published" | "protocol">): string[] {
  return published === "" ? [] : [`${published}/${protocol}`];
}

/** The fixed host ports and container names of a model, which no other container can have at the same time. */
export function claimsOf(model: Model): Map<string, string> {
  return new Map(
    Object.entries(model.services).flatMap(([name, { ports = [], container_name }]) =>
      [...ports.flatMap(portKeys), ...(container_name ? [`/${container_name}`] : [])].map((claim): [string, string] => [
        claim,
        name,
      ]),
    ),
  );
}

function heldPorts({ HostConfig }: Container): string[] {
  return Object.entries(HostConfig.PortBindings ?? {}).flatMap(([port, bindings]) =>
    (bindings ?? []).flatMap(({ HostPort }) => portKeys({ published: HostPort, protocol: port.replace(/.*\//, "") })),
  );
}

/** The other services that want the container's name, or one of its ports. */
export function claimantsOf(model: Model, container: Container): string[] {
  const claims = claimsOf(model);
  return [container.Name, ...heldPorts(container)]
    .flatMap((claim) => claims.get(claim) ?? [])
    .filter((name) => name !== container.service);
}

/** The least that takes the live containers to `revision`, whatever state they are in. */
export function planConvergence(
  revision: Revision,
  containers: readonly Container[],
  record: StackRecord,
): Convergence {
  const { model } = revision;
  const actions: Actions = new Map();
  const remove: Container[] = [];
  const kept: Container[] = [];
  for (const [name, service] of Object.entries(model.services)) {
    const own = containers.filter((container) => container.service === name);
    const good = own.filter((container) => belongsTo(revision, container, record)).slice(0, replicasOf(service));
    const isShort = good.length < replicasOf(service);
    // An interrupted recreation leaves the new container under a temporary name, and the old one maybe still stopping.
    const halfMade = own.filter(({ Name }) => /^\/[0-9a-f]{12}_/.test(Name));
    // Compose does the recreating, as it hands anonymous volumes on to the new containers.
    if (replicasOf(service) > 0 && (halfMade.length > 0 || (isShort && own.length > good.length))) {
      remove.push(
        ...halfMade.filter((half) => own.some((other) => other.replica === half.replica && !halfMade.includes(other))),
      );
      actions.set(name, "recreate");
      continue;
    }
    kept.push(...good);
    remove.push(...own.filter((container) => !good.includes(container)));
    if (isShort) actions.set(name, own.length === 0 ? "create" : "scale");
    else if (good.some((container) => isDown(container, record))) actions.set(name, "start");
  }

  const claims = claimsOf(model);
  const blocks = (container: Container, claim: string): boolean =>
    (claims.get(claim) ?? container.service) !== container.service;
  const leaving = containers.filter((container) => !kept.includes(container) && !remove.includes(container));
  const rename = leaving.filter((container) => blocks(container, container.Name));
  const stop = leaving.filter(
    (container) => !model.services[container.service] || heldPorts(container).some((port) => blocks(container, port)),
  );
  return { actions: withDependants(model, actions), stop, remove, rename, kept };
}
