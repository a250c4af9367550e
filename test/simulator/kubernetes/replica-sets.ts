import { createHash } from "node:crypto";
import { canonical, copy, equal } from "../common/json";
import { childMetadata, isOwnedBy, withoutZeros } from "./objects";
import { isReady, newPod } from "./pods";
import type { ApiObject, PodTemplate, ReplicaSet, Workload } from "./types";

const revisionKey = "deployment.kubernetes.io/revision";
const hashKey = "pod-template-hash";

export function revisionOf({ metadata }: ApiObject): number {
  return Number(metadata.annotations?.[revisionKey] ?? 0);
}

export function matchingReplicaSet({ deployment, replicaSets }: Workload): ReplicaSet | undefined {
  return replicaSets.find(({ spec }) => equal(withHash(spec.template, ""), withHash(deployment.spec.template, "")));
}

/** Gives the Deployment's template the highest revision, reusing a ReplicaSet that has the same template. */
export function promoteTemplate(workload: Workload): ReplicaSet {
  const { deployment, replicaSets } = workload;
  const current = matchingReplicaSet(workload) ?? addReplicaSet(workload);
  const highestOther = Math.max(0, ...replicaSets.filter((other) => other !== current).map(revisionOf));
  const revision = { [revisionKey]: String(Math.max(revisionOf(current), highestOther + 1)) };
  deployment.metadata.annotations = { ...deployment.metadata.annotations, ...revision };
  current.metadata.annotations = { ...current.metadata.annotations, ...deployment.metadata.annotations };
  return current;
}

export function readyCount({ pods }: Workload, replicaSet: ReplicaSet): number {
  return pods.filter((pod) => isOwnedBy(replicaSet, pod) && isReady(pod)).length;
}

/** Creates and deletes pods to match the ReplicaSet. Those that are not ready go first. */
export function syncPods(workload: Workload, replicaSet: ReplicaSet): void {
  const { replicas } = replicaSet.spec;
  const own = workload.pods.filter((pod) => isOwnedBy(replicaSet, pod));
  const surplus = own.toSorted((a, b) => Number(isReady(b)) - Number(isReady(a))).slice(replicas);
  workload.pods = workload.pods.filter((pod) => !surplus.includes(pod));
  for (let count = own.length; count < replicas; count++) workload.pods.push(newPod(replicaSet));
  const ready = readyCount(workload, replicaSet);
  replicaSet.status = { replicas, ...withoutZeros({ readyReplicas: ready, availableReplicas: ready }) };
}

export function pruneHistory(workload: Workload, current: ReplicaSet): void {
  const forgotten = workload.replicaSets
    .filter((replicaSet) => replicaSet !== current)
    .sort((a, b) => revisionOf(b) - revisionOf(a))
    .slice(workload.deployment.spec.revisionHistoryLimit);
  workload.replicaSets = workload.replicaSets.filter((replicaSet) => !forgotten.includes(replicaSet));
}

function addReplicaSet({ deployment, replicaSets }: Workload): ReplicaSet {
  const hash = createHash("sha256").update(canonical(deployment.spec.template)).digest("hex").slice(0, 10);
  const template = withHash(deployment.spec.template, hash);
  const selector = copy(deployment.spec.selector);
  selector.matchLabels = { ...selector.matchLabels, [hashKey]: hash };
  const replicaSet: ReplicaSet = {
    apiVersion: "apps/v1",
    kind: "ReplicaSet",
    metadata: { ...childMetadata(deployment, hash), labels: template.metadata.labels },
    spec: { replicas: 0, selector, template },
    status: { replicas: 0 },
  };
  replicaSets.push(replicaSet);
  return replicaSet;
}

function withHash(template: PodTemplate, hash: string): PodTemplate {
  const labelled = copy(template);
  labelled.metadata.labels = { ...labelled.metadata.labels, [hashKey]: hash };
  return labelled;
}
