import type { JsonObject } from "../common/json";
import type { SimulatorOptions } from "../common/simulator";

export interface RancherOptions extends SimulatorOptions {
  /** The origin written into links, actions and pagination, as by a badly configured reverse proxy. */
  linkOrigin?: string;
  /** Put in front of images that name no registry. */
  defaultRegistry?: string;
  /** False imitates older releases, which offer only cancelupgrade while upgrading. */
  rollbackFromUpgrading?: boolean;
  /** How many hosts there are, and so how many containers a global service has. Default 2. */
  hosts?: number;
}

export interface LaunchConfig extends JsonObject {
  imageUuid?: string;
  version?: string;
  /** Sidekicks only. */
  name?: string;
  environment?: Record<string, string>;
  labels?: Record<string, string>;
  ports?: string[];
  healthCheck?: JsonObject;
  networkLaunchConfig?: string;
  dataVolumesFromLaunchConfigs?: string[];
}

export interface LaunchConfigs {
  launchConfig: LaunchConfig;
  secondaryLaunchConfigs: LaunchConfig[];
}

export interface InServiceStrategy extends LaunchConfigs {
  type: "inServiceUpgradeStrategy";
  batchSize: number;
  intervalMillis: number;
  startFirst: boolean;
  previousLaunchConfig: LaunchConfig;
  previousSecondaryLaunchConfigs: LaunchConfig[];
}

export interface Project {
  id: string;
  name: string;
  /** Whether the owners of the account key and the admin key belong to it. */
  member: boolean;
}

export interface Stack {
  id: string;
  name: string;
  description: string | null;
  accountId: string;
  state: "activating" | "active" | "removing" | "removed";
  created: string;
  removed: string | null;
}

export interface Instance {
  id: string;
  name: string;
  /** Numbers the group of one primary container and its sidekicks, from 1. */
  unit: number;
  /** Undefined for the primary container. */
  sidekick: string | undefined;
  /** False once an upgrade or a rollback has set the container aside. */
  managed: boolean;
  hasHealthCheck: boolean;
  imageUuid: string;
  version: string;
  state: "starting" | "running" | "restarting" | "stopped" | "error";
  healthState: "initializing" | "healthy" | "unhealthy" | null;
  transitioningMessage: string | null;
}

export type ServiceType = "service" | "loadBalancerService";

/** What the API shows of a service as it is stored. */
export interface ServiceFields extends LaunchConfigs {
  id: string;
  type: ServiceType;
  name: string;
  description: string | null;
  accountId: string;
  stackId: string;
  state: string;
  healthState: string;
  scale: number;
  currentScale: number;
  startOnCreate: boolean;
  retainIp: boolean | null;
  metadata: JsonObject | null;
  lbConfig: JsonObject | null;
  upgrade: { type: "serviceUpgrade"; inServiceStrategy: InServiceStrategy; toServiceStrategy: null } | null;
  created: string;
  removed: string | null;
}

/** The progress of the background job behind a transitional state. The next action replaces it. */
export interface Process {
  /** An accepted upgrade that has yet to be written to the service. */
  unrecorded?: InServiceStrategy;
  /** The units still to be replaced or restarted. */
  queue?: number[];
  /** The container being waited for, and for how many ticks. */
  awaited?: { name: string; ticks: number };
  /** An update ran alongside, and ends the state when it ends itself. */
  overtaken?: boolean;
  endless?: boolean;
}

export interface Service extends ServiceFields {
  instances: Instance[];
  process: Process;
  stalledStates: string[];
}
