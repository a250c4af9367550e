import type { Images } from "../common/images";
import { timestamp } from "../common/json";
import { withoutZeros } from "./objects";
import { advancePod, isReady } from "./pods";
import { matchingReplicaSet, promoteTemplate, pruneHistory, revisionOf, syncPods } from "./replica-sets";
import { advanceRollout, allowances } from "./rollout";
import type { Condition, DeploymentStatus, ReplicaSet, Workload } from "./types";

type Verdict = [status: Condition["status"], reason: string, message: string];

/** One tick of the kubelet and of the Deployment and ReplicaSet controllers. */
export function stepWorkload(workload: Workload, images: Images): void {
  const { deployment } = workload;
  const { spec, status: before } = deployment;
  const revisionBefore = revisionOf(deployment);

  for (const pod of workload.pods) advancePod(pod, images);
  const current = spec.paused ? undefined : promoteTemplate(workload);
  if (current) advanceRollout(workload, current);
  for (const replicaSet of workload.replicaSets) syncPods(workload, replicaSet);
  deployment.status = { ...countPods(workload), conditions: before.conditions };

  const isAvailable = (deployment.status.availableReplicas ?? 0) >= spec.replicas - allowances(spec).unavailable;
  const availability: Verdict = isAvailable
    ? ["True", "MinimumReplicasAvailable", "Deployment has minimum availability."]
    : ["False", "MinimumReplicasUnavailable", "Deployment does not have minimum availability."];
  setCondition(workload, "Available", availability);

  if (!current) return setCondition(workload, "Progressing", ["Unknown", "DeploymentPaused", "Deployment is paused"]);
  const hasAdvanced = revisionOf(deployment) !== revisionBefore || advanced(before, deployment.status);
  if (hasAdvanced || progressReason(workload) === "DeploymentPaused") workload.progressedAt = Date.now();
  judgeProgress(workload, current);
}

/** When the rollout under way will have taken too long; undefined if there is none. */
export function progressDeadline(workload: Workload): number | undefined {
  return progressReason(workload) === "ReplicaSetUpdated" ? deadline(workload) : undefined;
}

function deadline({ progressedAt, deployment }: Workload): number {
  return progressedAt + deployment.spec.progressDeadlineSeconds * 1000;
}

function countPods(workload: Workload): DeploymentStatus {
  const replicas = workload.pods.length;
  const ready = workload.pods.filter(isReady).length;
  return {
    observedGeneration: workload.deployment.metadata.generation,
    ...withoutZeros({
      replicas,
      updatedReplicas: matchingReplicaSet(workload)?.status.replicas ?? 0,
      readyReplicas: ready,
      availableReplicas: ready,
      unavailableReplicas: replicas - ready,
    }),
  };
}

function advanced(before: DeploymentStatus, after: DeploymentStatus): boolean {
  const oldPods = (status: DeploymentStatus) => (status.replicas ?? 0) - (status.updatedReplicas ?? 0);
  const rose = (counter: "updatedReplicas" | "readyReplicas") => (after[counter] ?? 0) > (before[counter] ?? 0);
  return rose("updatedReplicas") || rose("readyReplicas") || oldPods(after) < oldPods(before);
}

function judgeProgress(workload: Workload, current: ReplicaSet): void {
  const { spec, status } = workload.deployment;
  const { replicas = 0, updatedReplicas = 0, availableReplicas = 0 } = status;
  const subject = `ReplicaSet "${current.metadata.name}"`;
  const judge = (...verdict: Verdict) => setCondition(workload, "Progressing", verdict);
  // Once a ReplicaSet has rolled out, neither scaling it nor its pods falling sick starts the deadline again.
  const rolledOut = `${subject} has successfully progressed.`;
  const hasRolledOut = findCondition(workload, "Progressing")?.message === rolledOut;

  if ([replicas, updatedReplicas, availableReplicas].every((count) => count === spec.replicas)) {
    judge("True", "NewReplicaSetAvailable", rolledOut);
    pruneHistory(workload, current);
  } else if (hasRolledOut && replicas === updatedReplicas) {
    return;
  } else if (Date.now() >= deadline(workload)) {
    judge("False", "ProgressDeadlineExceeded", `${subject} has timed out progressing.`);
  } else {
    judge("True", "ReplicaSetUpdated", `${subject} is progressing.`);
  }
}

function progressReason(workload: Workload): string | undefined {
  return findCondition(workload, "Progressing")?.reason;
}

function findCondition({ deployment }: Workload, type: string): Condition | undefined {
  return deployment.status.conditions?.find((condition) => condition.type === type);
}

function setCondition(workload: Workload, type: string, [status, reason, message]: Verdict): void {
  const old = findCondition(workload, type);
  if (old?.message === message) return;
  const lastUpdateTime = timestamp();
  const lastTransitionTime = old?.status === status ? old.lastTransitionTime : lastUpdateTime;
  const others = workload.deployment.status.conditions?.filter((condition) => condition !== old) ?? [];
  workload.deployment.status.conditions = [
    ...others,
    { type, status, lastUpdateTime, lastTransitionTime, reason, message },
  ];
}
