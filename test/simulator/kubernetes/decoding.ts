import { isObject, type JsonObject } from "../common/json";
import { failure } from "./errors";

/** A one-element array is a list of that shape. */
type Shape = "string" | "int" | "boolean" | "intOrString" | "stringMap" | "json" | [Shape] | Fields;
type Fields = { [field: string]: Shape };

function each(shape: Shape, names: string): Fields {
  return Object.fromEntries(names.split(/\s+/).map((name) => [name, shape]));
}

const metadata: Fields = {
  ...each("string", "name namespace uid resourceVersion"),
  ...each("stringMap", "labels annotations"),
  ownerReferences: ["json"],
};

const probe: Fields = {
  httpGet: { ...each("string", "path host scheme"), port: "intOrString", httpHeaders: [each("string", "name value")] },
  tcpSocket: { host: "string", port: "intOrString" },
  exec: { command: ["string"] },
  grpc: { port: "int", service: "string" },
  ...each("int", "initialDelaySeconds timeoutSeconds periodSeconds successThreshold failureThreshold"),
};

const container: Fields = {
  ...each("string", "name image imagePullPolicy workingDir restartPolicy"),
  ...each("string", "terminationMessagePath terminationMessagePolicy"),
  ...each(["string"], "command args"),
  ...each(["json"], "envFrom volumeMounts volumeDevices"),
  ...each("json", "resources securityContext lifecycle"),
  ...each("boolean", "stdin stdinOnce tty"),
  ...each(probe, "readinessProbe livenessProbe startupProbe"),
  env: [{ name: "string", value: "string", valueFrom: "json" }],
  ports: [{ ...each("string", "name protocol hostIP"), ...each("int", "containerPort hostPort") }],
};

const podSpec: Fields = {
  ...each([container], "containers initContainers"),
  ...each("string", "restartPolicy dnsPolicy schedulerName serviceAccountName nodeName hostname priorityClassName"),
  ...each(["json"], "volumes imagePullSecrets tolerations hostAliases topologySpreadConstraints"),
  ...each("json", "securityContext affinity dnsConfig automountServiceAccountToken enableServiceLinks"),
  ...each("boolean", "hostNetwork hostPID hostIPC"),
  nodeSelector: "stringMap",
  terminationGracePeriodSeconds: "int",
};

export const namespaceShape: Fields = { apiVersion: "string", kind: "string", metadata };

export const deploymentShape: Fields = {
  ...namespaceShape,
  spec: {
    ...each("int", "replicas minReadySeconds progressDeadlineSeconds revisionHistoryLimit"),
    paused: "boolean",
    selector: { matchLabels: "stringMap", matchExpressions: ["json"] },
    strategy: { type: "string", rollingUpdate: each("intOrString", "maxSurge maxUnavailable") },
    template: { metadata, spec: podSpec },
  },
};

/**
 * Reads a value as the server's typed structures do: a wrong type is refused with `status`, while unknown fields,
 * nulls, empty strings, empty lists, empty maps and false all vanish.
 */
export function decode(value: unknown, shape: Shape, status: number, path = ""): unknown {
  if (value === null || value === undefined) return undefined;
  const mismatch = () => {
    const message = `cannot unmarshal ${JSON.stringify(value)} into field ${path || "."}`;
    const causes = [{ reason: "FieldValueInvalid", field: "patch", message }];
    return failure(status, message, status === 422 ? { details: { causes } } : {});
  };
  if (Array.isArray(shape)) {
    if (!Array.isArray(value)) throw mismatch();
    const zero = shape[0] === "string" ? "" : {};
    return value.length === 0 ? undefined : value.map((item) => decode(item, shape[0], status, path) ?? zero);
  }
  if (typeof shape === "object") {
    if (!isObject(value)) throw mismatch();
    const decoded: JsonObject = {};
    for (const [name, fieldShape] of Object.entries(shape)) {
      const field = decode(value[name], fieldShape, status, `${path}.${name}`);
      if (field !== undefined) decoded[name] = field;
    }
    return decoded;
  }
  const fits = {
    string: typeof value === "string",
    int: Number.isInteger(value),
    boolean: typeof value === "boolean",
    intOrString: typeof value === "string" || Number.isInteger(value),
    stringMap: isObject(value) && Object.values(value).every((entry) => typeof entry === "string"),
    json: true,
  };
  if (!fits[shape]) throw mismatch();
  const isEmpty = shape === "stringMap" ? Object.keys(value).length === 0 : value === "" || value === false;
  return isEmpty && shape !== "json" ? undefined : value;
}
