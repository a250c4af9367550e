// Between pod templates and specs.
import { filterValues, mapValues, omit, pick } from "../common/json";
import { keyOf, portsAt, toPortMap, type Port } from "../workload/ports";
import {
  edited,
  REFERENCED,
  sidekickEdits,
  touches,
  type ContainerSpec,
  type Edit,
  type Spec,
  type Value,
} from "../workload/spec";
import type { Container, ContainerPort, Deployment, Probe, Template } from "./api";

const DEFAULT_CONTAINER = "kubectl.kubernetes.io/default-container";
const TIMINGS = ["initialDelaySeconds", "periodSeconds", "timeoutSeconds", "successThreshold", "failureThreshold"];
const HANDLERS = ["httpGet", "tcpSocket", "exec", "grpc"];

/** The container that a Deployment's own keys are about, if that is clear. */
export function primaryOf({ metadata, spec }: Deployment, wanted: string | undefined): string | undefined {
  const names = spec.template.spec.containers.map(({ name }) => name);
  const annotated = spec.template.metadata?.annotations?.[DEFAULT_CONTAINER];
  const choices =
    wanted === undefined ? [annotated, metadata.name, names.length === 1 ? names[0] : undefined] : [wanted];
  return choices.find((name) => name !== undefined && names.includes(name));
}

/** The kubelet expands `$(NAME)` in a value, and reads `$$` as `$`. */
function escape(value: Value): string {
  return String(value).replace(/\$(?=[$(])/g, "$$$$");
}

function portOf({ containerPort, protocol = "TCP", hostPort, hostIP }: ContainerPort): Port {
  const address = hostIP?.includes(":") ? `[${hostIP}]` : hostIP || undefined;
  return { target: containerPort, protocol: protocol.toLowerCase(), published: hostPort, address };
}

function healthCheckOf(probe: Probe): Record<string, Value> {
  const target = { port: (probe.httpGet ?? probe.tcpSocket)?.port, path: probe.httpGet?.path };
  const check = { initialDelaySeconds: 0, ...pick(probe, TIMINGS), ...target };
  return filterValues(check, (value) => value !== undefined) as Record<string, Value>;
}

function containerSpecOf({ image, env = [], ports = [], readinessProbe }: Container): ContainerSpec {
  return {
    image,
    environment: Object.fromEntries(
      env.map(({ name, value = "", valueFrom }) => [name, valueFrom ? REFERENCED : value.replaceAll("$$", () => "$")]),
    ),
    ports: toPortMap(ports.map(portOf), "none"),
    healthCheck: readinessProbe && healthCheckOf(readinessProbe),
  };
}

export function specOf({ spec: { template, replicas } }: Deployment, primary: string | undefined): Spec {
  const containers = [...template.spec.containers, ...(template.spec.initContainers ?? [])];
  const main = containers.find(({ name }) => name === primary);
  const others = containers.filter((container) => container !== main);
  return {
    ...(main && containerSpecOf(main)),
    labels: template.metadata?.labels ?? {},
    scale: replicas,
    sidekicks: Object.fromEntries(others.map((container) => [container.name, containerSpecOf(container)])),
  };
}

/** Keeps the order, since a variable may refer to an earlier one. */
function editedEnv(env: NonNullable<Container["env"]>, edits: readonly Edit[]): Container["env"] {
  return edits.reduce((list, { path: [map, name = ""], to }) => {
    if (map !== "environment") return list;
    if (to === undefined) return list.filter((entry) => entry.name !== name);
    const entry = { name, value: escape(to) };
    return list.some((each) => each.name === name)
      ? list.map((each) => (each.name === name ? entry : each))
      : [...list, entry];
  }, env);
}

function editedPorts(ports: ContainerPort[], edits: readonly Edit[]): ContainerPort[] {
  return edits.reduce((list, { path: [map, key = ""], to }) => {
    if (map !== "ports") return list;
    const old = list.filter((port) => keyOf(portOf(port)) === key);
    const added = (to === undefined ? [] : portsAt(key, String(to))).map(
      ({ target, protocol, published, address }, index) => ({
        // A Service may refer to the port by its name.
        ...pick(old[index] ?? {}, ["name"]),
        containerPort: target,
        protocol: protocol.toUpperCase(),
        hostPort: published,
        hostIP: address?.replace(/^\[|\]$/g, ""),
      }),
    );
    return [...list.filter((port) => !old.includes(port)), ...added];
  }, ports);
}

function editedProbe(probe: Probe | undefined, edits: readonly Edit[]): Probe | undefined {
  const { port, path, ...timings } = edited(probe && healthCheckOf(probe), "healthCheck", edits);
  const own = edits.filter((edit) => edit.path[0] === "healthCheck").map((edit) => edit.path[1]);
  if (own.includes(undefined)) return undefined;
  const rest = { ...omit(probe ?? {}, TIMINGS), ...filterValues(timings, (value) => value !== 0) };
  if (port === undefined || !(own.includes("port") || own.includes("path"))) return rest;
  const handler =
    path === undefined ? { tcpSocket: { port } } : { httpGet: { ...probe?.httpGet, port, path: String(path) } };
  return { ...omit(rest, HANDLERS), ...handler };
}

function editedContainer(container: Container, edits: readonly Edit[]): Container {
  const image = edits.find(({ path }) => path[0] === "image")?.to;
  return {
    ...container,
    ...(image !== undefined && { image: String(image) }),
    ...(touches(edits, "environment") && { env: editedEnv(container.env ?? [], edits) }),
    ...(touches(edits, "ports") && { ports: editedPorts(container.ports ?? [], edits) }),
    ...(touches(edits, "healthCheck") && { readinessProbe: editedProbe(container.readinessProbe, edits) }),
  };
}

export function editedTemplate(template: Template, primary: string | undefined, edits: readonly Edit[]): Template {
  const { containers, initContainers } = template.spec;
  const bySidekick = sidekickEdits(edits);
  const edit = (container: Container): Container[] => {
    const own = container.name === primary ? edits : (bySidekick.get(container.name) ?? []);
    return own.some(({ path }) => path.length === 0) ? [] : [editedContainer(container, own)];
  };
  const known = [...containers, ...(initContainers ?? [])].map(({ name }) => name);
  const added = [...bySidekick.keys()].filter((name) => !known.includes(name)).map((name) => ({ name }));
  const labels = mapValues(edited(template.metadata?.labels, "labels", edits), String);
  // Once it has company, a container must be named the primary, or the next run could not tell which it is.
  const needsName = added.length > 0 && primary !== undefined && !template.metadata?.annotations?.[DEFAULT_CONTAINER];
  const annotations = needsName
    ? { ...template.metadata?.annotations, [DEFAULT_CONTAINER]: primary }
    : template.metadata?.annotations;
  return {
    metadata: { ...template.metadata, labels, annotations },
    spec: {
      ...template.spec,
      containers: [...containers, ...added].flatMap(edit),
      initContainers: initContainers?.flatMap(edit),
    },
  };
}
