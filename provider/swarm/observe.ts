import { compareText } from "../common/json";
import { currentOf, revisionsOf } from "../common/record";
import type { Step } from "../common/step";
import type { Endpoint } from "../docker/endpoints";
import { recordedIn, type Observation } from "../docker/observation";
import type { Cluster, LiveService, Node, PortConfig } from "./cluster";
import { isAlive, labelOf, servingOf } from "./health";
import type { Model } from "./model";
import { driftOf } from "./plan";
import type { SwarmRecord } from "./record";
import type { Site } from "./site";

/** A port of the routing mesh is given on the manager, and one in host mode on each replica's node. */
export function endpointsOf(service: LiveService, addressOf: (node?: Node) => string): Endpoint[] {
  const published = (ports: readonly PortConfig[] = [], replica: number, node?: Node): Endpoint[] =>
    // Docker lists a port again for IPv6.
    [...new Map(ports.map((port) => [JSON.stringify(port), port])).values()].flatMap(
      ({ TargetPort: containerPort, Protocol: protocol = "tcp", PublishedPort: port }) =>
        port ? [{ service: service.name, replica, containerPort, protocol, host: addressOf(node), port }] : [],
    );
  const tasks = servingOf(service).sort(
    (a, b) => (a.Slot ?? 0) - (b.Slot ?? 0) || compareText(addressOf(a.node), addressOf(b.node)),
  );
  return [
    ...published(
      service.Endpoint?.Ports?.filter(({ PublishMode }) => PublishMode !== "host"),
      1,
    ),
    ...tasks.flatMap(({ Status, node }, index) => published(Status.PortStatus?.Ports, index + 1, node)),
  ].sort(
    (a, b) =>
      a.replica - b.replica ||
      a.containerPort - b.containerPort ||
      compareText(a.protocol, b.protocol) ||
      a.port - b.port,
  );
}

/** A row for each task that runs or should, or else for the last. Images are named as the program names them. */
export function statusOf(service: LiveService, record: SwarmRecord): Record<"name" | "image" | "status", string>[] {
  const { tasks, name, Spec } = service;
  const imageOf = ({ ContainerSpec: { Image } }: typeof Spec.TaskTemplate): string =>
    revisionsOf(record).find(({ pins }) => pins[name] === Image)?.parts?.[name] ?? Image;
  if (tasks.length === 0) return [{ name, image: imageOf(Spec.TaskTemplate), status: "no containers" }];
  const present = tasks.filter((task) => isAlive(task) || task.DesiredState === "running");
  return (present.length > 0 ? present : tasks.slice(-1))
    .sort((a, b) => (a.Slot ?? 0) - (b.Slot ?? 0))
    .map((task) => ({
      name: labelOf(service, task),
      image: imageOf(task.Spec),
      status: task.isLost ? "lost" : task.Status.State,
    }));
}

export async function observe(site: Site, step: Step, known?: Cluster): Promise<Observation<Model>> {
  const [cluster, own] = await Promise.all([known ?? site.survey(step), site.host.address()]);
  const { record } = site;
  const current = currentOf(record);
  // A manager may report its own address as 0.0.0.0.
  const addressOf = (node?: Node): string =>
    !node || node.ID === site.nodeId
      ? own
      : (node.ManagerStatus?.Addr?.replace(/^\[|\]?:\d+$/g, "") ?? node.Status.Addr ?? "");
  return {
    ...recordedIn(record),
    drift: driftOf(current, cluster, record),
    endpoints: cluster.services.flatMap((service) => endpointsOf(service, addressOf)),
  };
}
