import { readyCount } from "./replica-sets";
import type { DeploymentSpec, ReplicaSet, Workload } from "./types";

/** How many pods a rollout may add above the wanted number, and how many it may lack. */
export function allowances({ replicas, strategy }: DeploymentSpec): { surge: number; unavailable: number } {
  if (!strategy.rollingUpdate) return { surge: 0, unavailable: 0 };
  const count = (amount: number | string = 0) =>
    typeof amount === "number" ? amount : (parseInt(amount) * replicas) / 100;
  const surge = Math.ceil(count(strategy.rollingUpdate.maxSurge));
  const unavailable = Math.floor(count(strategy.rollingUpdate.maxUnavailable));
  return { surge, unavailable: surge + unavailable === 0 ? 1 : Math.min(unavailable, replicas) };
}

/** Resizes the ReplicaSets by one step towards the current one having all the pods. */
export function advanceRollout(workload: Workload, current: ReplicaSet): void {
  const { spec } = workload.deployment;
  const old = workload.replicaSets.filter((replicaSet) => replicaSet !== current);
  if (spec.strategy.type === "Recreate") {
    if (size(old) === 0) current.spec.replicas = spec.replicas;
    for (const replicaSet of old) replicaSet.spec.replicas = 0;
    return;
  }
  const { surge, unavailable } = allowances(spec);
  const room = Math.max(0, spec.replicas + surge - size(workload.replicaSets));
  current.spec.replicas = Math.min(spec.replicas, current.spec.replicas + room);

  // New pods make old ones spare only once they are ready.
  let spare = size(old) + readyCount(workload, current) - (spec.replicas - unavailable);
  const shrink = (replicaSet: ReplicaSet, atMost: number) => {
    const count = Math.max(0, Math.min(spare, atMost));
    replicaSet.spec.replicas -= count;
    spare -= count;
  };
  for (const replicaSet of old) shrink(replicaSet, replicaSet.spec.replicas - readyCount(workload, replicaSet));
  for (const replicaSet of old) shrink(replicaSet, replicaSet.spec.replicas);
}

function size(replicaSets: ReplicaSet[]): number {
  return replicaSets.reduce((sum, { spec }) => sum + spec.replicas, 0);
}
