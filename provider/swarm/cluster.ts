// A stack's services, their tasks and the nodes, as a manager knows them at one moment.
import { compareText, type Properties } from "../common/json";
import type { Step } from "../common/step";
import type { Host } from "../host/host";
import { filtered, read } from "./api";

export const LABELS = {
  stack: "com.docker.stack.namespace",
  image: "com.docker.stack.image",
  fingerprint: "berth.fingerprint",
  /** The manager's node id, and the folder there. */
  record: "berth.record",
  /** The Pulumi project and stack. */
  owner: "berth.owner",
  /** Changed only to have Swarm go on with an update. */
  resumed: "berth.resumed",
  /** On the secrets and configs that Berth made, and on the services that only pull an image. */
  object: "berth.swarm",
  pull: "berth.pull",
};

export interface PortConfig {
  Protocol?: string;
  TargetPort: number;
  PublishedPort?: number;
  PublishMode?: string;
}

export interface ServiceSpec extends Properties {
  Name: string;
  Labels?: Record<string, string>;
  TaskTemplate: Properties & {
    ContainerSpec: Properties & { Image: string; Healthcheck?: { Test?: string[] } };
    RestartPolicy?: { Condition?: string };
    ForceUpdate?: number;
  };
  Mode: {
    Replicated?: { Replicas?: number };
    Global?: unknown;
    ReplicatedJob?: { TotalCompletions?: number };
    GlobalJob?: unknown;
  };
  EndpointSpec?: { Ports?: PortConfig[] };
}

export interface Node {
  ID: string;
  Description?: { Hostname?: string };
  Status: { State: string; Addr?: string };
  ManagerStatus?: { Addr?: string };
}

interface RawTask {
  ID: string;
  ServiceID: string;
  NodeID?: string;
  Slot?: number;
  CreatedAt: string;
  DesiredState: string;
  JobIteration?: { Index?: number };
  Spec: ServiceSpec["TaskTemplate"];
  Status: { State: string; Err?: string; PortStatus?: { Ports?: PortConfig[] } };
}

export interface Task extends RawTask {
  /** It is what its service now asks for. */
  readonly isCurrent: boolean;
  /** Its node is down, so its state is the last that was heard. */
  readonly isLost: boolean;
  readonly node?: Node;
}

interface RawService {
  ID: string;
  Spec: ServiceSpec;
  Endpoint?: { Ports?: PortConfig[] };
  UpdateStatus?: { State?: string; StartedAt?: string };
  JobStatus?: { JobIteration?: { Index?: number } };
}

export interface LiveService extends RawService {
  /** Without the stack's. */
  readonly name: string;
  /** The oldest first. */
  readonly tasks: readonly Task[];
}

export interface Cluster {
  readonly services: readonly LiveService[];
  readonly nodes: readonly Node[];
  /** The tasks of services that have been removed. */
  readonly orphans: readonly Task[];
}

export function isDown({ Status }: Node): boolean {
  return Status.State === "down";
}

export function nameOf(node: Node | undefined): string {
  return node?.Description?.Hostname ?? node?.ID ?? "no node";
}

export function serviceIn({ services }: Cluster, name: string): LiveService | undefined {
  return services.find((service) => service.name === name);
}

/** The services that have `value` as that label. */
export async function survey(host: Host, label: string, value: string, step: Step): Promise<Cluster> {
  const filter = { label: [`${label}=${value}`] };
  // The third is how `docker service update` tells its progress.
  const paths = [
    filtered("/services", filter),
    filtered("/tasks", filter),
    filtered("/tasks", { ...filter, "_up-to-date": ["true"] }),
    "/nodes",
  ];
  const [services, all, current, nodes] = (await read(host, paths, step)) as [
    RawService[],
    RawTask[],
    RawTask[],
    Node[],
  ];
  const currentIds = new Set(current.map(({ ID }) => ID));
  const tasks = all
    .map((task): Task => {
      const node = nodes.find(({ ID }) => ID === task.NodeID);
      const isLost = task.NodeID !== undefined && (!node || isDown(node));
      return { ...task, node, isLost, isCurrent: currentIds.has(task.ID) };
    })
    .sort((a, b) => Date.parse(a.CreatedAt) - Date.parse(b.CreatedAt));
  return {
    nodes,
    services: services
      .map((service) => ({
        ...service,
        name: service.Spec.Name.slice(service.Spec.Name.startsWith(`${value}_`) ? value.length + 1 : 0),
        tasks: tasks.filter(({ ServiceID }) => ServiceID === service.ID),
      }))
      .sort((a, b) => compareText(a.name, b.name)),
    orphans: tasks.filter(({ ServiceID }) => !services.some(({ ID }) => ID === ServiceID)),
  };
}
