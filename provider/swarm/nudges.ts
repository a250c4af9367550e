// Two ways in which Swarm stops short while a node is lost, and how to have it go on.
import { sh, type Script } from "../host/script";
import { putSpec } from "./api";
import { LABELS, type LiveService } from "./cluster";

const MOST_LOOKS = 50;

/** Any change starts an update anew, from the tasks that are left, and that keeps one task of each replica. */
export function resumeUpdate({ Spec }: LiveService): Script {
  const labelled = { ...Spec, Labels: { ...Spec.Labels, [LABELS.resumed]: new Date().toISOString() } };
  return putSpec(labelled);
}

/**
 * The scheduler forgets a task that has no node once its service changes, and would not place it when one returns.
 * Scaling down drops just those tasks, and scaling up makes them anew.
 */
export function requeue({ ID, Spec }: LiveService, unplaced: number): Script {
  const replicas = Spec.Mode.Replicated?.Replicas ?? 1;
  return sh`
    again docker service scale --detach ${`${ID}=${replicas - unplaced}`}
    looks=0
    while [ $(docker service ps --quiet --filter desired-state=running ${ID} | wc -l) -gt ${replicas - unplaced} ] &&
      [ $((looks += 1)) -lt ${MOST_LOOKS} ]; do sleep 0.2; done
    again docker service scale --detach ${`${ID}=${replicas}`}`;
}
