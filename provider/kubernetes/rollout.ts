// Judges a Deployment's status, and looks at its pods.
import { omit, same } from "../common/json";
import { all } from "../common/parallel";
import type { Step } from "../common/step";
import { section } from "../common/text";
import type { ApiClient } from "../http/client";
import { list, pathOf, type Deployment, type Metadata, type Template } from "./api";

const REVISION = "deployment.kubernetes.io/revision";
const HASH = "pod-template-hash";
const LOG_LINES = "20";
const MOST_DIAGNOSED = 3;
/** A pull that fails may yet succeed. These do not pass. */
const HOPELESS = ["CrashLoopBackOff", "InvalidImageName", "ErrImageNeverPull"];

interface ReplicaSet {
  readonly metadata: Metadata;
  readonly spec: { readonly template: Template };
  readonly status?: { readonly replicas?: number };
}

interface ContainerStatus {
  readonly name: string;
  readonly ready?: boolean;
  readonly restartCount?: number;
  readonly state?: { readonly waiting?: { readonly reason?: string; readonly message?: string } };
}

interface Pod {
  readonly metadata: Metadata;
  readonly status?: {
    readonly containerStatuses?: ContainerStatus[];
    readonly initContainerStatuses?: ContainerStatus[];
    readonly conditions?: { readonly status: string; readonly message?: string }[];
  };
}

export function revisionOf({ metadata }: Deployment | ReplicaSet): number {
  return Number(metadata.annotations?.[REVISION] ?? 0);
}

export function isObserved({ metadata, status }: Deployment): boolean {
  return (status?.observedGeneration ?? 0) >= (metadata.generation ?? 0);
}

function shortfallOf(deployment: Deployment): string | undefined {
  const { replicas = 0, updatedReplicas = 0, availableReplicas = 0 } = deployment.status ?? {};
  const wanted = deployment.spec.replicas ?? 1;
  if (!isObserved(deployment)) return "the controller has not seen the change yet";
  if (updatedReplicas < wanted) return `${updatedReplicas} of ${wanted} pods are new`;
  if (replicas > updatedReplicas) return `${replicas - updatedReplicas} old pods remain`;
  return availableReplicas < updatedReplicas
    ? `${availableReplicas} of ${updatedReplicas} pods are available`
    : undefined;
}

/** Why the controller cannot create pods or their ReplicaSet, such as a quota. */
function obstacleOf({ status }: Deployment): string | undefined {
  return status?.conditions?.find(({ type, reason }) => type === "ReplicaFailure" || reason === "ReplicaSetCreateError")
    ?.message;
}

/** What the rollout still waits for. */
export function awaitedOf(deployment: Deployment): string | undefined {
  const [shortfall, obstacle] = [shortfallOf(deployment), obstacleOf(deployment)];
  if (shortfall === undefined || obstacle === undefined) return shortfall;
  // A controller that cannot create the ReplicaSet does not record that it has seen the change.
  return `${isObserved(deployment) ? shortfall : "no pod is new"} (${obstacle})`;
}

export function hasOldPods({ status }: Deployment): boolean {
  return (status?.replicas ?? 0) > (status?.updatedReplicas ?? 0);
}

/** When the controller gave up on the rollout, if it has. */
export function givenUpAt({ status }: Deployment): string | undefined {
  const condition = status?.conditions?.find(
    ({ type, reason }) => type === "Progressing" && reason === "ProgressDeadlineExceeded",
  );
  return condition && (condition.lastUpdateTime ?? "");
}

function templateOf({ spec: { template } }: ReplicaSet): Template {
  const labels = omit(template.metadata?.labels ?? {}, [HASH]) as Record<string, string>;
  return { ...template, metadata: { ...template.metadata, labels } };
}

function statusesOf({ status }: Pod): ContainerStatus[] {
  return [...(status?.initContainerStatuses ?? []), ...(status?.containerStatuses ?? [])];
}

function describe({ name, ready, restartCount, state }: ContainerStatus): string {
  const { reason = ready ? "ready" : "not ready", message } = state?.waiting ?? {};
  return `${name}: ${reason}${message ? ` (${message})` : ""}${restartCount ? `, ${restartCount} restarts` : ""}`;
}

/** The ReplicaSets and pods of the Deployments in a namespace. */
export class Rollouts {
  constructor(
    private readonly api: ApiClient,
    private readonly namespace: string,
  ) {}

  /** The newest first. */
  private async replicaSets({ metadata, spec }: Deployment, step: Step): Promise<ReplicaSet[]> {
    const sets = await list<ReplicaSet>(
      this.api,
      pathOf(this.namespace, "replicasets"),
      spec.selector?.matchLabels ?? {},
      step,
    );
    return sets
      .filter((set) => set.metadata.ownerReferences?.some(({ uid }) => uid === metadata.uid))
      .sort((a, b) => revisionOf(b) - revisionOf(a));
  }

  /** The templates of its revisions, the newest first. */
  async history(deployment: Deployment, step: Step): Promise<Template[]> {
    return (await this.replicaSets(deployment, step)).map(templateOf);
  }

  async running(deployment: Deployment, primary: string | undefined, step: Step): Promise<string[]> {
    return (await this.replicaSets(deployment, step)).flatMap(({ spec, status }) => {
      const { containers } = spec.template.spec;
      const image = (containers.find(({ name }) => name === primary) ?? containers[0])?.image ?? "";
      return Array<string>(status?.replicas ?? 0).fill(image);
    });
  }

  private async newPods(deployment: Deployment, step: Step): Promise<Pod[]> {
    // Under the strategy Recreate, or a quota, the newest ReplicaSet may still be the old template's.
    const sets = await this.replicaSets(deployment, step);
    const labels = sets.find((set) => same(templateOf(set), deployment.spec.template))?.spec.template.metadata?.labels;
    if (labels?.[HASH] === undefined) return [];
    const selector = { ...deployment.spec.selector?.matchLabels, [HASH]: labels[HASH] };
    const pods = await list<Pod>(this.api, pathOf(this.namespace, "pods"), selector, step);
    return pods.filter(({ metadata }) => metadata.deletionTimestamp === undefined);
  }

  /** A new container that will not recover. A token that may not list pods just waits for the deadline. */
  async crashOf(deployment: Deployment, step: Step): Promise<string | undefined> {
    const pods = isObserved(deployment) ? await this.newPods(deployment, step).catch(() => []) : [];
    const crashed = pods.flatMap(statusesOf).find(({ state }) => HOPELESS.includes(state?.waiting?.reason ?? ""));
    return crashed && describe(crashed);
  }

  async diagnose(deployment: Deployment, step: Step): Promise<string> {
    const pods = await this.newPods(deployment, step);
    const unready = pods.filter((pod) => statusesOf(pod).length === 0 || statusesOf(pod).some(({ ready }) => !ready));
    const reports = await all((unready.length > 0 ? unready : pods).slice(0, MOST_DIAGNOSED), async (pod) => {
      const { name } = pod.metadata;
      const statuses = statusesOf(pod);
      const unmet = statuses.length > 0 ? [] : (pod.status?.conditions ?? []).flatMap(({ message }) => message ?? []);
      const suspect = statuses.find(({ ready }) => !ready) ?? pod.status?.containerStatuses?.[0];
      const query = new URLSearchParams({ container: suspect?.name ?? "", tailLines: LOG_LINES });
      const path = `${pathOf(this.namespace, "pods")}/${name}/log?${query.toString()}`;
      const log = suspect ? await this.api.getText(path, step).catch(() => "") : "";
      return (
        section(`Pod ${name}:`, [...statuses.map(describe), ...unmet].join("\n")) +
        section(`Last log lines of ${name}:`, log)
      );
    });
    return reports.join("");
  }
}
