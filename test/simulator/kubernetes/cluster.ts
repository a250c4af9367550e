import { fastForward, type Clock } from "../common/clock";
import type { Images } from "../common/images";
import { progressDeadline, stepWorkload } from "./controller";
import type { ApiObject, Namespace, Workload } from "./types";

/** The objects of one cluster, and the running of its controllers. */
export class Cluster {
  readonly namespaces = new Map<string, Namespace>();
  readonly workloads = new Set<Workload>();
  resourceVersion = 1000;

  constructor(
    readonly id: string,
    readonly name: string,
    readonly clock: Clock,
    readonly images: Images,
  ) {}

  /** Includes those whose Deployment is deleted and whose pods linger. Without a namespace, all. */
  workloadsIn(namespace: string | undefined): Workload[] {
    return [...this.workloads].filter(({ deployment }) => !namespace || deployment.metadata.namespace === namespace);
  }

  workload(namespace: string, name: string): Workload | undefined {
    return this.workloadsIn(namespace).find(({ deployment, deleted }) => !deleted && deployment.metadata.name === name);
  }

  /** Marks an object as changed. */
  stamp({ metadata }: ApiObject): void {
    metadata.resourceVersion = String(++this.resourceVersion);
  }

  wake(workload: Workload): void {
    this.clock.run(workload, () => this.step(workload));
  }

  settleNow(workload: Workload): void {
    fastForward(workload, () => this.step(workload));
  }

  private step(workload: Workload): void {
    if (workload.deleted || workload.deployment.metadata.deletionTimestamp) return void this.workloads.delete(workload);
    const objects = () => [workload.deployment, ...workload.replicaSets, ...workload.pods];
    const before = new Map(objects().map((object) => [object, JSON.stringify(object)]));
    stepWorkload(workload, this.images);
    for (const object of objects()) {
      if (JSON.stringify(object) !== before.get(object)) this.stamp(object);
    }
    const deadline = progressDeadline(workload);
    if (deadline !== undefined) this.clock.alarm(workload, deadline, () => this.wake(workload));
  }
}
