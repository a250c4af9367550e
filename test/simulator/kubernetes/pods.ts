import { randomBytes } from "node:crypto";
import type { Images } from "../common/images";
import { copy } from "../common/json";
import { failure } from "./errors";
import { childMetadata } from "./objects";
import type { Container, ContainerStatus, Pod, ReplicaSet } from "./types";

export function isReady(pod: Pod): boolean {
  return pod.status.containerStatuses.every(({ ready }) => ready);
}

export function newPod(replicaSet: ReplicaSet): Pod {
  const { metadata, spec } = copy(replicaSet.spec.template);
  const suffix = randomBytes(3).toString("hex").slice(1);
  return {
    apiVersion: "v1",
    kind: "Pod",
    metadata: { ...childMetadata(replicaSet, suffix), labels: metadata.labels, annotations: metadata.annotations },
    spec,
    status: podStatus(spec.containers.map((container) => waiting(container, "ContainerCreating"))),
  };
}

/** The kubelet's part: a tick after its creation, a pod is whatever its images make it. */
export function advancePod(pod: Pod, images: Images): void {
  const initStatuses = pod.spec.initContainers?.map((container) => {
    const status = containerStatus(pod, container, images);
    const completed = { terminated: { exitCode: 0, reason: "Completed" } };
    return status.state.waiting ? status : { ...status, ready: true, state: completed };
  });
  const isInitialized = initStatuses?.every(({ ready }) => ready) ?? true;
  const statuses = pod.spec.containers.map((container) =>
    isInitialized ? containerStatus(pod, container, images) : waiting(container, "PodInitializing"),
  );
  pod.status = { ...podStatus(statuses), initContainerStatuses: initStatuses };
}

export function podLog(pod: Pod, query: URLSearchParams, images: Images): string {
  const { containerStatuses, initContainerStatuses = [] } = pod.status;
  const names = containerStatuses.map(({ name }) => name);
  const name = query.get("container") ?? (names.length === 1 ? names[0] : undefined);
  const podName = pod.metadata.name;
  if (!name) {
    throw failure(400, `a container name must be specified for pod ${podName}, choose one of: [${names.join(" ")}]`);
  }
  const status = [...containerStatuses, ...initContainerStatuses].find((candidate) => candidate.name === name);
  if (!status) throw failure(400, `container ${name} is not valid for pod ${podName}`);
  if (query.get("previous") === "true" && status.restartCount === 0) {
    throw failure(400, `previous terminated container "${name}" in pod "${podName}" not found`);
  }
  if (!hasRun(status)) {
    throw failure(400, `container "${name}" in pod "${podName}" is waiting to start: ${status.state.waiting?.reason}`);
  }
  const endings = { healthy: "is ready", unhealthy: "fails its health check", crash: "crashed", unpullable: "" };
  const lines = [`starting ${status.image}\n`, `${status.image} ${endings[images.behaviour(status.image)]}\n`];
  return lines.slice(Math.max(0, lines.length - Number(query.get("tailLines") ?? lines.length))).join("");
}

function containerStatus(pod: Pod, container: Container, images: Images): ContainerStatus {
  const { name, image } = container;
  const behaviour = images.behaviour(image);
  if (behaviour === "unpullable") return waiting(container, "ImagePullBackOff", `Back-off pulling image "${image}"`);
  if (behaviour === "crash") {
    const message = `back-off 40s restarting failed container=${name} pod=${pod.metadata.name}`;
    const lastState = { terminated: { exitCode: 1, reason: "Error" } };
    return { ...waiting(container, "CrashLoopBackOff", message), restartCount: 3, lastState };
  }
  const state = { running: { startedAt: pod.metadata.creationTimestamp } };
  return { name, image, ready: behaviour === "healthy", restartCount: 0, state, lastState: {} };
}

function waiting({ name, image }: Container, reason: string, message?: string): ContainerStatus {
  return { name, image, ready: false, restartCount: 0, state: { waiting: { reason, message } }, lastState: {} };
}

function hasRun({ state, restartCount }: ContainerStatus): boolean {
  return !state.waiting || restartCount > 0;
}

function podStatus(containerStatuses: ContainerStatus[]): Pod["status"] {
  return {
    phase: containerStatuses.every(hasRun) ? "Running" : "Pending",
    conditions: [{ type: "Ready", status: containerStatuses.every(({ ready }) => ready) ? "True" : "False" }],
    containerStatuses,
  };
}
