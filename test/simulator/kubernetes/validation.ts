import { equal } from "../common/json";
import { allContainers, probeFields } from "./defaults";
import { rejectIfAny, type Cause } from "./errors";
import type { Container, Deployment, DeploymentSpec, Labels, Namespace, PodTemplate, Probe, Selector } from "./types";

const dnsLabel = /^[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?$/;
const dnsSubdomain = /^(?=.{1,253}$)[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$/;
const labelText = /^[a-z0-9]([-\w.]{0,61}[a-z0-9])?$/i;

type Causes = Generator<Cause>;

export function validateNamespace({ metadata }: Namespace): void {
  const causes = [...checkName("metadata.name", metadata.name, dnsLabel), ...checkMetadata("metadata", metadata)];
  rejectIfAny("Namespace", metadata.name ?? "", causes);
}

export function validateDeployment({ metadata, spec }: Deployment, stored?: Deployment): void {
  rejectIfAny("Deployment.apps", metadata.name ?? "", [
    ...checkName("metadata.name", metadata.name, dnsSubdomain),
    ...checkMetadata("metadata", metadata),
    ...checkSpec(spec, stored?.spec),
    ...checkTemplate(spec.template),
  ]);
}

function* checkSpec(spec: DeploymentSpec, stored: DeploymentSpec | undefined): Causes {
  const { selector, strategy, replicas, progressDeadlineSeconds: deadline } = spec;
  const labels = spec.template.metadata.labels ?? {};
  if (replicas < 0) yield invalid("spec.replicas", replicas, "must be greater than or equal to 0");
  if (deadline <= (spec.minReadySeconds ?? 0)) {
    yield invalid("spec.progressDeadlineSeconds", deadline, "must be greater than minReadySeconds");
  }
  if (!selector.matchLabels && !selector.matchExpressions) yield required("spec.selector");
  if (!selects(selector, labels)) {
    yield invalid("spec.template.metadata.labels", labels, "`selector` does not match template `labels`");
  }
  if (stored && !equal(selector, stored.selector)) yield invalid("spec.selector", selector, "field is immutable");
  yield* checkOption("spec.strategy.type", strategy.type, ["Recreate", "RollingUpdate"]);
  if (!strategy.rollingUpdate) return;
  if (strategy.type === "Recreate") {
    yield forbidden("spec.strategy.rollingUpdate", "may not be specified when strategy `type` is 'Recreate'");
  }
  if (Object.values(strategy.rollingUpdate).every((amount) => parseInt(String(amount)) === 0)) {
    yield invalid("spec.strategy.rollingUpdate.maxUnavailable", 0, "may not be 0 when `maxSurge` is 0");
  }
}

function* checkTemplate({ metadata, spec }: PodTemplate): Causes {
  yield* checkMetadata("spec.template", metadata);
  if (spec.containers.length === 0) yield required("spec.template.spec.containers");
  const names = allContainers(spec).map(({ name }) => name);
  for (const [index, container] of allContainers(spec).entries()) {
    const initIndex = index - spec.containers.length;
    const path = `spec.template.spec.${initIndex < 0 ? `containers[${index}]` : `initContainers[${initIndex}]`}`;
    if (names.indexOf(container.name) < index) yield duplicate(`${path}.name`, container.name);
    yield* checkContainer(path, container);
  }
}

function* checkContainer(path: string, container: Container): Causes {
  yield* checkName(`${path}.name`, container.name, dnsLabel);
  if (!container.image) yield required(`${path}.image`);
  yield* checkOption(`${path}.imagePullPolicy`, container.imagePullPolicy, ["Always", "IfNotPresent", "Never"]);
  for (const [index, { name, value, valueFrom }] of (container.env ?? []).entries()) {
    yield* checkName(`${path}.env[${index}].name`, name, /^[ -<>-~]+$/);
    if (value && valueFrom) {
      yield invalid(`${path}.env[${index}].valueFrom`, "", "may not be specified when `value` is not empty");
    }
  }
  const published = new Set<string>();
  for (const [index, { containerPort, protocol, hostPort, hostIP }] of (container.ports ?? []).entries()) {
    const binding = `${protocol}/${hostIP ?? ""}/${hostPort}`;
    if (published.has(binding)) yield duplicate(`${path}.ports[${index}].hostPort`, binding);
    if (hostPort) published.add(binding);
    yield* checkPort(`${path}.ports[${index}].containerPort`, containerPort);
    yield* checkOption(`${path}.ports[${index}].protocol`, protocol, ["SCTP", "TCP", "UDP"]);
  }
  for (const field of probeFields) yield* checkProbe(`${path}.${field}`, container[field]);
}

function* checkProbe(path: string, probe: Probe | undefined): Causes {
  if (!probe) return;
  const [first, ...others] = ["exec", "httpGet", "tcpSocket", "grpc"].filter((handler) => probe[handler]);
  if (!first) yield required(path, "must specify a handler type");
  for (const other of others) yield forbidden(`${path}.${other}`, "may not specify more than 1 handler type");
  if (first === "httpGet" || first === "tcpSocket") yield* checkPort(`${path}.${first}.port`, probe[first]?.port);
  if (!path.endsWith("readinessProbe") && probe.successThreshold !== 1) {
    yield invalid(`${path}.successThreshold`, probe.successThreshold, "must be 1");
  }
}

function* checkPort(field: string, port: unknown): Causes {
  if (typeof port === "string") {
    if (!/[a-z]/.test(port)) yield invalid(field, port, "must contain at least one letter (a-z)");
  } else if (typeof port !== "number" || port < 1 || port > 65535) {
    yield invalid(field, port ?? 0, "must be between 1 and 65535, inclusive");
  }
}

function* checkMetadata(
  path: string,
  { labels = {}, annotations = {} }: PodTemplate["metadata"] | Namespace["metadata"],
): Causes {
  const rule = "must be at most 63 letters, digits, '-', '_' or '.', and start and end with a letter or digit";
  for (const [key, value] of Object.entries(labels)) {
    if (!isQualifiedName(key)) yield invalid(`${path}.labels`, key, `name part ${rule}`);
    if (value !== "" && !labelText.test(value)) yield invalid(`${path}.labels`, value, `a valid label ${rule}`);
  }
  for (const key of Object.keys(annotations)) {
    if (!isQualifiedName(key.toLowerCase())) yield invalid(`${path}.annotations`, key, `name part ${rule}`);
  }
}

function isQualifiedName(key: string): boolean {
  const slash = key.indexOf("/");
  return labelText.test(key.slice(slash + 1)) && (slash < 0 || dnsSubdomain.test(key.slice(0, slash)));
}

function selects({ matchLabels = {}, matchExpressions = [] }: Selector, labels: Labels): boolean {
  return (
    Object.entries(matchLabels).every(([key, value]) => labels[key] === value) &&
    matchExpressions.every(({ key, operator, values }) => {
      const isPresent = key in labels && (values?.includes(labels[key] ?? "") ?? true);
      return isPresent === (operator === "In" || operator === "Exists");
    })
  );
}

function* checkName(field: string, name: string | undefined, pattern: RegExp): Causes {
  if (!name) yield required(field);
  else if (!pattern.test(name)) yield invalid(field, name, `must match ${pattern.source}`);
}

function* checkOption(field: string, value: string | undefined, options: string[]): Causes {
  if (options.includes(value ?? "")) return;
  const message = `Unsupported value: "${value}": supported values: "${options.join('", "')}"`;
  yield { reason: "FieldValueNotSupported", field, message };
}

function required(field: string, why?: string): Cause {
  return { reason: "FieldValueRequired", field, message: why ? `Required value: ${why}` : "Required value" };
}

function invalid(field: string, value: unknown, why: string): Cause {
  return { reason: "FieldValueInvalid", field, message: `Invalid value: ${JSON.stringify(value)}: ${why}` };
}

function duplicate(field: string, value: string): Cause {
  return { reason: "FieldValueDuplicate", field, message: `Duplicate value: "${value}"` };
}

function forbidden(field: string, why: string): Cause {
  return { reason: "FieldValueForbidden", field, message: `Forbidden: ${why}` };
}
