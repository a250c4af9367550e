// Judges a service by its tasks. Swarm calls a task running only once its healthcheck has passed.
import { isDown, nameOf, type LiveService, type Node, type Task } from "./cluster";

const ENDED = ["complete", "shutdown", "failed", "rejected", "orphaned", "remove"];

export interface Verdict {
  readonly state: "ready" | "waiting" | "failed";
  readonly reason: string;
  /** The tasks whose logs would tell more. */
  readonly suspects: readonly Task[];
  /** How many replicas it is ready without, as no node is left for them. */
  readonly spared?: number;
  /** Names what Swarm's update waits for in vain, where that is no fault of the revision. */
  readonly stuckOn?: string;
}

export interface Expectation {
  /** Whether the revision answers for this task's end: this release made it, and its node has not been lost. */
  answersFor(task: Task): boolean;
  isWatched(task: Task): boolean;
}

/** For a service that no release is changing. */
export const AT_REST: Expectation = { answersFor: () => false, isWatched: () => true };

export function isAlive({ Status, isLost, node }: Task): boolean {
  return !isLost && node !== undefined && !ENDED.includes(Status.State);
}

function isWanted({ DesiredState, isLost }: Task): boolean {
  return !isLost && ["ready", "running"].includes(DesiredState);
}

function isRunning({ Status }: Task): boolean {
  return Status.State === "running";
}

function hasNoNode({ Status }: Task): boolean {
  return Status.State === "pending" && Status.Err !== undefined;
}

export function servingOf({ tasks }: LiveService): Task[] {
  return tasks.filter((task) => isWanted(task) && isRunning(task));
}

export function isJob({ Spec }: LiveService): boolean {
  return (Spec.Mode.ReplicatedJob ?? Spec.Mode.GlobalJob) !== undefined;
}

/** `web#2 on node1`. */
export function labelOf({ name }: LiveService, { Slot = 1, node }: Task): string {
  return `${name}${Slot > 1 ? `#${Slot}` : ""}${node ? ` on ${nameOf(node)}` : ""}`;
}

/** A service that is to be restarted, publishes a port or has a healthcheck is a server, however it exits. */
function mayEnd({ Spec: { TaskTemplate, EndpointSpec } }: LiveService): boolean {
  const isRestarted = (TaskTemplate.RestartPolicy?.Condition ?? "any") === "any";
  const { Healthcheck } = TaskTemplate.ContainerSpec;
  const isChecked = Healthcheck !== undefined && Healthcheck.Test?.[0] !== "NONE";
  return !isRestarted && !EndpointSpec?.Ports?.length && !isChecked;
}

function replicaOf({ Slot, NodeID }: Task): number | string | undefined {
  return Slot ?? NodeID;
}

/** The newest task of each replica, where it has run to its end. */
function completedOf(service: LiveService): Task[] {
  const newest = new Map(service.tasks.map((task) => [replicaOf(task), task]));
  return mayEnd(service)
    ? [...newest.values()].filter((task) => task.isCurrent && task.Status.State === "complete")
    : [];
}

function failureOf(service: LiveService, tasks: readonly Task[], expectation: Expectation): Verdict | undefined {
  const ends = ["failed", "rejected", ...(isJob(service) || mayEnd(service) ? [] : ["complete"])];
  const suspects = tasks.filter((task) => ends.includes(task.Status.State) && expectation.answersFor(task));
  const [first] = suspects;
  if (!first) return undefined;
  const cause = (first.Status.Err ?? "exited with code 0. If it is meant to, list it in jobs")
    .replace(/^task: non-zero exit \(\d+\): dockerexec: unhealthy container$/, "is unhealthy")
    .replace(/^task: non-zero exit \((\d+)\)/, "exited with code $1");
  const verb = first.Status.Err === undefined || /^task: non-zero/.test(first.Status.Err) ? "" : "did not start: ";
  return { state: "failed", reason: `${labelOf(service, first)} ${verb}${cause}`, suspects };
}

function waiting(service: LiveService, reason: string, suspects: readonly Task[], stuckOn?: string): Verdict {
  const unplaced = suspects.find(hasNoNode)?.Status.Err;
  return {
    state: "waiting",
    reason: `${service.name}: ${reason}${unplaced ? `; ${unplaced}` : ""}`,
    suspects,
    stuckOn,
  };
}

const READY: Verdict = { state: "ready", reason: "ready", suspects: [] };

function judgeJob(service: LiveService, expectation: Expectation): Verdict {
  const iteration = service.JobStatus?.JobIteration?.Index ?? 0;
  const tasks = service.tasks.filter(({ JobIteration }) => (JobIteration?.Index ?? 0) === iteration);
  const [done, due] = [tasks.filter(({ Status }) => Status.State === "complete"), tasks.filter(isAlive)];
  const total =
    service.Spec.Mode.ReplicatedJob?.TotalCompletions ?? Math.max(1, tasks.filter((task) => !task.isLost).length);
  if (done.length >= total && due.length === 0) return READY;
  const unfinished = tasks.filter((task) => !done.includes(task));
  return failureOf(service, tasks, expectation) ?? waiting(service, "waiting for the job to end", unfinished);
}

/** The share of the replicas that the lost nodes stood for, and never all. */
function sparable(replicas: number, nodes: readonly Node[]): number {
  return Math.max(0, Math.min(replicas - 1, Math.ceil((replicas * nodes.filter(isDown).length) / nodes.length)));
}

/** The tasks that stand for the same replica as another. */
function twinsAmong(tasks: readonly Task[]): Task[] {
  return tasks.filter((task) => tasks.some((other) => other !== task && replicaOf(other) === replicaOf(task)));
}

/**
 * Swarm's update waits for each new task to run, even on a node that is gone, and pauses when one ends.
 * It also leaves a replica running twice where its old task was lost, and replaced, beside a new one.
 */
function obstacleOf(service: LiveService, spared: readonly Task[]): string | undefined {
  const { tasks, UpdateStatus } = service;
  const wanted = tasks.filter(isWanted);
  const underWay = wanted.filter((task) => task.isCurrent && !isRunning(task) && !spared.includes(task));
  const named = (obstacles: readonly Task[], ...more: string[]): string | undefined =>
    [...obstacles.map(({ ID }) => ID), ...more].join() || undefined;
  if (wanted.every(({ isCurrent }) => isCurrent)) {
    return underWay.every(hasNoNode) ? named(twinsAmong(wanted)) : undefined;
  }
  if (underWay.length > 0) return undefined;
  const lost = tasks.filter((task) => task.isCurrent && task.isLost && !isRunning(task));
  return named([...lost, ...spared], ...(UpdateStatus?.State === "paused" ? [`paused ${UpdateStatus.StartedAt}`] : []));
}

export function judge(service: LiveService, nodes: readonly Node[], expectation: Expectation): Verdict {
  if (isJob(service)) return judgeJob(service, expectation);
  const current = service.tasks.filter(({ isCurrent }) => isCurrent);
  const failure = failureOf(service, current, expectation);
  if (failure) return failure;

  const [wanted, completed] = [service.tasks.filter(isWanted), completedOf(service)];
  const replicas = service.Spec.Mode.Replicated?.Replicas ?? Math.max(1, wanted.length + completed.length);
  const serving = servingOf(service).filter(({ isCurrent }) => isCurrent);
  const unplaced = wanted.filter((task) => task.isCurrent && hasNoNode(task));
  const spared = service.Spec.Mode.Replicated && unplaced.length <= sparable(replicas, nodes) ? unplaced : [];
  const count = serving.length + completed.length;
  if (count + spared.length < replicas) {
    const starting = wanted.filter((task) => task.isCurrent && !isRunning(task));
    return waiting(service, `${count} of ${replicas} run`, starting, obstacleOf(service, spared));
  }
  if (
    count > replicas ||
    service.tasks.some((task) => (isAlive(task) || isWanted(task)) && ![...serving, ...spared].includes(task))
  ) {
    return waiting(service, "waiting for the old containers to stop", [], obstacleOf(service, spared));
  }
  const { Test: [test = "NONE"] = [] } = service.Spec.TaskTemplate.ContainerSpec.Healthcheck ?? {};
  const fresh = serving.filter((task) => !expectation.isWatched(task) && test === "NONE");
  return fresh.length > 0 ? waiting(service, "watching that it stays up", fresh) : { ...READY, spared: spared.length };
}

/** Its restart policy keeps Swarm from replacing a task that has ended. */
export function isGivenUp(service: LiveService): boolean {
  const replicas = service.Spec.Mode.Replicated?.Replicas ?? 1;
  const wanted = service.tasks.filter(isWanted).length + completedOf(service).length;
  const isLimited = service.Spec.TaskTemplate.RestartPolicy !== undefined;
  return !isJob(service) && isLimited && wanted < replicas;
}
