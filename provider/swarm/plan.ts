// Decides what must happen to services: from two models for a preview, from the live ones for a release.
import { digestOf, filterValues, isProperties, mapValues, omit, same } from "../common/json";
import { LEFT_UNFINISHED } from "../common/record";
import { definitionOf, describeRelease, replicasOf } from "../compose";
import { LABELS, serviceIn, type Cluster, type LiveService, type ServiceSpec } from "./cluster";
import { AT_REST, isGivenUp, isJob, judge } from "./health";
import { deployOf, modeOf, restartingPartOf, type Mode, type Model } from "./model";
import { fingerprintOf, type Revision, type SwarmRecord } from "./record";

/** A later Docker prints further fields, as empty ones. */
function withoutEmpties(value: unknown): unknown {
  if (Array.isArray(value)) return value.length > 0 ? value.map(withoutEmpties) : undefined;
  if (!isProperties(value)) return value || undefined;
  const kept = filterValues(mapValues(value, withoutEmpties), (item) => item !== undefined);
  return Object.keys(kept).length > 0 ? kept : undefined;
}

/** All that `docker service update` can alter. A forced restart alters nothing. */
export function settingsOf({ TaskTemplate, Labels = {}, Mode, ...rest }: ServiceSpec): Record<string, string> {
  const settings = {
    ...rest,
    ...omit(TaskTemplate, ["ContainerSpec", "ForceUpdate"]),
    ...TaskTemplate.ContainerSpec,
    ServiceLabels: omit(Labels, [LABELS.resumed]),
    Replicas: Mode,
  };
  const present = filterValues(mapValues(settings, withoutEmpties), (value) => value !== undefined);
  return mapValues(present, (value) => digestOf(value).slice(0, 16));
}

export function isDeployedFor(revision: Revision, record: SwarmRecord, { Spec, name }: LiveService): boolean {
  return revision.adopted !== undefined || Spec.Labels?.[LABELS.fingerprint] === fingerprintOf(record, revision, name);
}

function alteredSettings(revision: Revision, record: SwarmRecord, { Spec, name }: LiveService): string[] {
  const [actual, adopted] = [settingsOf(Spec), revision.adopted?.[name]];
  const approved = adopted ? settingsOf(adopted) : (record.approved[fingerprintOf(record, revision, name)] ?? actual);
  return Object.keys({ ...approved, ...actual }).filter((key) => approved[key] !== actual[key]);
}

/** What Swarm cannot change in place: a service's mode, and which service has a port. */
export interface Footprint {
  readonly mode: Mode;
  readonly ports: readonly string[];
}

function footprintOf({ Mode, EndpointSpec }: ServiceSpec): Footprint {
  const mode = Mode.Global
    ? "global"
    : Mode.GlobalJob
      ? "global-job"
      : Mode.ReplicatedJob
        ? "replicated-job"
        : "replicated";
  const fixed = EndpointSpec?.Ports?.filter(({ PublishedPort }) => PublishedPort) ?? [];
  return { mode, ports: fixed.map(({ PublishedPort, Protocol = "tcp" }) => `${PublishedPort}/${Protocol}`) };
}

export function footprintsOf(revision: Pick<Revision, "model" | "adopted"> | undefined): Record<string, Footprint> {
  if (!revision) return {};
  if (revision.adopted) return mapValues(revision.adopted, footprintOf);
  return mapValues(revision.model.services, ({ ports = [] }, name) => ({
    mode: modeOf(revision.model, name),
    ports: ports.flatMap(({ published, protocol }) => (Number(published) ? [`${published}/${protocol}`] : [])),
  }));
}

/** The services that must be removed before the wanted ones are deployed. */
export function inTheWay(present: Record<string, Footprint>, wanted: Record<string, Footprint>): string[] {
  const handsOver = (name: string, port: string): boolean =>
    !wanted[name]?.ports.includes(port) && Object.values(wanted).some(({ ports }) => ports.includes(port));
  return Object.entries(present).flatMap(([name, { mode, ports }]) =>
    wanted[name]?.mode !== mode || ports.some((port) => handsOver(name, port)) ? [name] : [],
  );
}

export interface Convergence {
  readonly remove: readonly LiveService[];
  readonly deploy: readonly string[];
  /** They are as they should be, but Swarm no longer restarts them. */
  readonly revive: readonly LiveService[];
}

/** The least that takes the live services to `revision`, or to nothing. */
export function planConvergence(revision: Revision | undefined, cluster: Cluster, record: SwarmRecord): Convergence {
  const present = Object.fromEntries(cluster.services.map(({ name, Spec }) => [name, footprintOf(Spec)]));
  const removed = inTheWay(present, footprintsOf(revision));
  const staying = cluster.services.filter(
    (service) =>
      revision &&
      !removed.includes(service.name) &&
      isDeployedFor(revision, record, service) &&
      alteredSettings(revision, record, service).length === 0,
  );
  return {
    remove: cluster.services.filter(({ name }) => removed.includes(name)),
    deploy: Object.keys(revision?.model.services ?? {}).filter((name) => !staying.some((each) => each.name === name)),
    revive: staying.filter(isGivenUp),
  };
}

/** How each service differs from the current revision, where it does. */
export function driftOf(revision: Revision | undefined, cluster: Cluster, record: SwarmRecord): Record<string, string> {
  const problemOf = (name: string): string | undefined => {
    const service = serviceIn(cluster, name);
    if (!service) return "removed";
    if (!revision?.model.services[name]) return "not part of the stack";
    if (!isDeployedFor(revision, record, service)) {
      return `${record.pending ? LEFT_UNFINISHED : "replaced outside Berth"} (${service.Spec.TaskTemplate.ContainerSpec.Image})`;
    }
    const altered = alteredSettings(revision, record, service);
    if (altered.length > 0) return `altered (${altered.sort().join(", ")})`;
    const { state, reason } = judge(service, cluster.nodes, AT_REST);
    return state === "ready" || isJob(service) ? undefined : reason.slice(name.length + 2);
  };
  const names = [...Object.keys(revision?.model.services ?? {}), ...cluster.services.map(({ name }) => name)];
  return Object.fromEntries(names.flatMap((name) => [problemOf(name) ?? []].flat().map((problem) => [name, problem])));
}

function startsFirst(model: Model, name: string): boolean {
  const { order } = (deployOf(model.services[name]).update_config ?? {}) as { order?: string };
  return order === undefined ? model.overlap?.services.includes(name) === true : order === "start-first";
}

/** As Compose's plan has it, where Swarm does the same. */
function comparable(model: Model, remade: readonly string[]): Model {
  const { services } = restartingPartOf(model);
  const overlapping = Object.keys(services).filter((name) => startsFirst(model, name) && !remade.includes(name));
  return {
    ...model,
    services: mapValues(services, (service, name) => ({
      ...service,
      depends_on: undefined,
      runs: modeOf(model, name).endsWith("-job") ? replicasOf(service) : undefined,
    })),
    overlap: { services: overlapping, drainSeconds: 0 },
  };
}

/** Says which services a release from one model to the other touches, as one line. */
export function describePlan(
  from: Model | undefined,
  to: Model | undefined,
  drifted: readonly string[],
): { text: string; restarts: boolean } | undefined {
  const remade = from && to ? inTheWay(footprintsOf({ model: from }), footprintsOf({ model: to })) : [];
  const [before, after] = [from, to].map((model) => model && comparable(model, remade));
  const restarting = describeRelease(before, after, drifted);
  const settings = (model: Model, name: string): unknown => [deployOf(model.services[name]), startsFirst(model, name)];
  const containers = (model: Model | undefined, name: string): unknown =>
    model?.services[name] && [definitionOf(model, model.services[name]), replicasOf(model.services[name])];
  const isLeftRunning = (name: string): boolean =>
    !drifted.includes(name) && same(containers(before, name), containers(after, name));
  const reconfigured = Object.keys(to?.services ?? {}).filter(
    (name) => from && to && isLeftRunning(name) && !same(settings(from, name), settings(to, name)),
  );
  if (restarting === undefined && reconfigured.length === 0) return undefined;
  const quiet = reconfigured.length > 0 ? [`reconfigures ${reconfigured.sort().join(", ")}`] : [];
  return { text: [restarting ?? "restarts nothing", ...quiet].join("; "), restarts: restarting !== undefined };
}
