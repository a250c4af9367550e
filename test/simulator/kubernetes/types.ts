import type { JsonObject } from "../common/json";

export type Labels = Record<string, string>;

export interface Metadata {
  name: string;
  namespace?: string;
  uid?: string;
  resourceVersion?: string;
  generation?: number;
  creationTimestamp?: string;
  deletionTimestamp?: string;
  finalizers?: string[];
  labels?: Labels;
  annotations?: Labels;
  ownerReferences?: JsonObject[];
}

export interface ApiObject {
  apiVersion: string;
  kind: string;
  metadata: Metadata;
}

export interface Namespace extends ApiObject {
  status: { phase: "Active" | "Terminating" };
}

export interface Probe extends JsonObject {
  httpGet?: JsonObject;
  tcpSocket?: JsonObject;
}

export interface Container extends JsonObject {
  name: string;
  image: string;
  imagePullPolicy?: string;
  env?: { name: string; value?: string; valueFrom?: JsonObject }[];
  ports?: { containerPort: number; protocol?: string; name?: string; hostPort?: number; hostIP?: string }[];
  readinessProbe?: Probe;
  livenessProbe?: Probe;
  startupProbe?: Probe;
}

export interface PodSpec extends JsonObject {
  containers: Container[];
  initContainers?: Container[];
}

export interface PodTemplate {
  metadata: { labels?: Labels; annotations?: Labels };
  spec: PodSpec;
}

export interface Selector {
  matchLabels?: Labels;
  matchExpressions?: { key: string; operator: string; values?: string[] }[];
}

export interface Condition {
  type: string;
  status: "True" | "False" | "Unknown";
  reason: string;
  message: string;
  lastUpdateTime: string;
  lastTransitionTime: string;
}

export interface DeploymentSpec extends JsonObject {
  replicas: number;
  selector: Selector;
  template: PodTemplate;
  strategy: { type: string; rollingUpdate?: { maxSurge?: number | string; maxUnavailable?: number | string } };
  progressDeadlineSeconds: number;
  revisionHistoryLimit: number;
  minReadySeconds?: number;
  paused?: boolean;
}

export interface DeploymentStatus {
  observedGeneration?: number;
  replicas?: number;
  updatedReplicas?: number;
  readyReplicas?: number;
  availableReplicas?: number;
  unavailableReplicas?: number;
  conditions?: Condition[];
}

export interface Deployment extends ApiObject {
  spec: DeploymentSpec;
  status: DeploymentStatus;
}

export interface ReplicaSet extends ApiObject {
  spec: { replicas: number; selector: Selector; template: PodTemplate };
  status: { replicas: number; readyReplicas?: number; availableReplicas?: number };
}

export interface ContainerStatus {
  name: string;
  image: string;
  ready: boolean;
  restartCount: number;
  state: { waiting?: { reason: string; message?: string }; running?: JsonObject; terminated?: JsonObject };
  lastState: { terminated?: JsonObject };
}

export interface Pod extends ApiObject {
  spec: PodSpec;
  status: {
    phase: "Pending" | "Running";
    conditions: { type: "Ready"; status: "True" | "False" }[];
    containerStatuses: ContainerStatus[];
    initContainerStatuses?: ContainerStatus[];
  };
}

/** A Deployment with all that it owns. */
export interface Workload {
  deployment: Deployment;
  replicaSets: ReplicaSet[];
  pods: Pod[];
  /** When the rollout last advanced, in milliseconds. */
  progressedAt: number;
  /** The Deployment is gone; what it owned is collected a tick later. */
  deleted: boolean;
}
