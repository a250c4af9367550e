import type { Field, Schema } from "./validation";

function fields(field: Field, names: string): Schema {
  return Object.fromEntries(names.split(/\s+/).map((name) => [name, field]));
}

const healthCheck: Schema = {
  port: { type: "int", required: true, min: 1, max: 65535 },
  strategy: { type: "string", default: "recreate", options: ["none", "recreate", "recreateOnQuorum"] },
  recreateOnQuorumStrategyConfig: { type: "json" },
  ...fields({ type: "string" }, "name requestLine"),
  ...fields(
    { type: "int" },
    "interval responseTimeout initializingTimeout reinitializingTimeout healthyThreshold unhealthyThreshold",
  ),
};

const launchConfig: Schema = {
  kind: { type: "string", default: "container" },
  networkMode: { type: "string", default: "managed" },
  instanceTriggeredStop: { type: "string", default: "stop" },
  startOnCreate: { type: "boolean", default: true },
  vcpu: { type: "int", default: 1 },
  healthCheck: { type: { object: healthCheck } },
  ...fields({ type: "boolean", default: false }, "privileged publishAllPorts readOnly runInit stdinOpen tty"),
  ...fields({ type: "stringMap" }, "environment labels sysctls tmpfs storageOpt"),
  ...fields({ type: "json" }, "logConfig secrets ulimits"),
  ...fields(
    { type: "string" },
    `imageUuid description hostname domainName user workingDir volumeDriver cpuSet pidMode ipcMode stopSignal
     networkLaunchConfig requestedHostId requestedIpAddress`,
  ),
  ...fields(
    { type: "strings" },
    `ports expose command entryPoint dataVolumes dataVolumesFrom dataVolumesFromLaunchConfigs capAdd capDrop
     devices dns dnsSearch extraHosts groupAdd securityOpt`,
  ),
  ...fields(
    { type: "int" },
    "memory memoryReservation memorySwap milliCpuReservation cpuShares cpuQuota cpuPeriod shmSize stopTimeout",
  ),
};

const name: Field = { type: "string", required: true, maxLength: 63, pattern: /^[a-z0-9-]+$/i };

const launchConfigs = {
  launchConfig: { type: { object: { ...launchConfig, drainTimeoutMs: { type: "int", default: 0 } } } },
  secondaryLaunchConfigs: { type: { list: { ...launchConfig, name } } },
} satisfies Schema;

export const stackSchema: Schema = { name, description: { type: "string", maxLength: 1024 } };

export const serviceUpdateSchema: Schema = {
  ...stackSchema,
  scale: { type: "int", default: 1, min: 0 },
  retainIp: { type: "boolean" },
  ...fields({ type: "json" }, "metadata lbConfig"),
};

export const balancerUpdateSchema: Schema = { ...serviceUpdateSchema, launchConfig: launchConfigs.launchConfig };

export const serviceCreateSchema: Schema = {
  ...serviceUpdateSchema,
  ...launchConfigs,
  stackId: { type: "string", required: true },
  startOnCreate: { type: "boolean", default: false },
};

const batches: Schema = {
  batchSize: { type: "int", default: 1, min: 1 },
  intervalMillis: { type: "int", default: 2000, min: 100 },
};

export const upgradeSchema: Schema = {
  inServiceStrategy: {
    type: { object: { ...batches, ...launchConfigs, startFirst: { type: "boolean", default: false } } },
  },
};

export const restartSchema: Schema = { rollingRestartStrategy: { type: { object: batches }, required: true } };
