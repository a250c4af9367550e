import type { Container, Deployment, PodSpec, Probe } from "./types";

export const probeFields = ["readinessProbe", "livenessProbe", "startupProbe"] as const;

export function allContainers(spec: PodSpec): Container[] {
  return [...spec.containers, ...(spec.initContainers ?? [])];
}

/** Makes a freshly decoded Deployment, in which anything may be missing, into a whole one. */
export function fillDefaults(deployment: Deployment): void {
  fill(deployment, { metadata: {}, spec: {} });
  const { spec } = deployment;
  fill(spec, { replicas: 1, revisionHistoryLimit: 10, progressDeadlineSeconds: 600 });
  fill(spec, { selector: {}, strategy: {}, template: {} });
  if (spec.minReadySeconds === 0) delete spec.minReadySeconds;
  fill(spec.strategy, { type: "RollingUpdate" });
  if (spec.strategy.type === "RollingUpdate") {
    fill((spec.strategy.rollingUpdate ??= {}), { maxSurge: "25%", maxUnavailable: "25%" });
  }
  fill(spec.template, { metadata: {}, spec: {} });
  fill(spec.template.spec, {
    containers: [],
    restartPolicy: "Always",
    dnsPolicy: "ClusterFirst",
    schedulerName: "default-scheduler",
    securityContext: {},
    terminationGracePeriodSeconds: 30,
  });
  allContainers(spec.template.spec).forEach(fillContainer);
}

function fillContainer(container: Container): void {
  const isPinned = /[:@][^/]+$/.test(container.image ?? "") && !container.image.endsWith(":latest");
  fill(container, {
    imagePullPolicy: isPinned ? "IfNotPresent" : "Always",
    resources: {},
    terminationMessagePath: "/dev/termination-log",
    terminationMessagePolicy: "File",
  });
  for (const port of container.ports ?? []) fill(port, { protocol: "TCP" });
  for (const field of probeFields) fillProbe(container[field]);
}

function fillProbe(probe: Probe | undefined): void {
  if (!probe) return;
  // To the server a zero is the same as no value.
  for (const [key, value] of Object.entries(probe)) if (value === 0) delete probe[key];
  fill(probe, { timeoutSeconds: 1, periodSeconds: 10, successThreshold: 1, failureThreshold: 3 });
  if (probe.httpGet) fill(probe.httpGet, { path: "/", scheme: "HTTP" });
}

function fill(target: object, defaults: object): void {
  Object.assign(target, { ...defaults, ...target });
}
