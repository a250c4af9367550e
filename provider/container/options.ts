// The options of `docker run`: one row each, with its schema and its words.
import { z } from "zod";
import { mapValues, type Properties } from "../common/json";
import { nonEmptyText, strictObject, text } from "../common/validate";
import * as forms from "./forms";
import { matching, size, whole } from "./forms";

interface Option<Schema extends z.ZodType> {
  readonly flag: string;
  readonly schema: Schema;
  words(value: z.output<Schema>): string[];
}

type Spelt = string | number | boolean;

function many<Schema extends z.ZodType>(
  flag: string,
  schema: Schema,
  spell: (value: z.output<Schema>) => Spelt[],
): Option<Schema> {
  return { flag, schema, words: (value) => spell(value).map((item) => `--${flag}=${item}`) };
}

function one<Schema extends z.ZodType<Spelt>>(flag: string, schema: Schema): Option<Schema> {
  return many(flag, schema, (value) => [value]);
}

function each<Schema extends z.ZodType>(
  flag: string,
  schema: Schema,
  spell: (item: z.output<Schema>) => Spelt = String,
): Option<z.ZodArray<Schema>> {
  return many(flag, z.array(schema), (items) => items.map(spell));
}

function toggle(flag: string): Option<z.ZodBoolean> {
  return { flag, schema: z.boolean(), words: (isOn) => [isOn ? `--${flag}` : `--${flag}=false`] };
}

function keyed(flag: string, separator: string, example: string): Option<ReturnType<typeof forms.pairs>> {
  return many(flag, forms.pairs(separator, example), (value) => forms.spellPairs(value, separator));
}

const id = z.union([nonEmptyText, whole(0)]);
const address = z.union([z.ipv4(), z.ipv6()], 'is not an IP address. Write it like "10.0.0.1".');
const cpus = matching(/^\d+(-\d+)?(,\d+(-\d+)?)*$/, "a set of numbers", "0-2,4");
const capability = matching(/^[A-Za-z_]+$/, "a capability", "NET_ADMIN");

const healthcheck = z.union([
  z.literal(false),
  strictObject({
    command: nonEmptyText.optional().describe("A line for the container's shell. Default: the image's."),
    interval: forms.duration.optional(),
    timeout: forms.duration.optional(),
    startPeriod: forms.duration.optional(),
    startInterval: forms.duration.optional(),
    retries: whole(1).optional(),
  }),
]);

function healthcheckWords(check: z.output<typeof healthcheck>): string[] {
  if (!check) return ["--no-healthcheck"];
  const { command, retries, interval, timeout, startPeriod, startInterval } = check;
  const times = { interval, timeout, "start-period": startPeriod, "start-interval": startInterval };
  const values = {
    cmd: command,
    retries,
    ...mapValues(times, (time) => (time === undefined ? time : forms.spellDuration(time))),
  };
  return Object.entries(values).flatMap(([flag, value]) => (value === undefined ? [] : [`--health-${flag}=${value}`]));
}

const OPTIONS = {
  labels: keyed("label", "=", "name=value"),
  user: one("user", id),
  groups: each("group-add", id),
  hostname: one("hostname", matching(/^[A-Za-z0-9][\w.-]{0,63}$/, "a host name", "db")),
  workingDir: one("workdir", text.startsWith("/", 'is not an absolute path. Write it like "/app".')),
  tty: toggle("tty"),
  attach: each("attach", z.enum(["stdout", "stderr"])),
  platform: one("platform", matching(/^\w+(\/\w+){0,2}$/, "a platform", "linux/arm64")),

  ports: each("publish", forms.port, forms.spellPort),
  expose: each("expose", forms.exposed),
  publishAll: toggle("publish-all"),

  volumesFrom: each("volumes-from", matching(/^[\w.-]+(:r[ow])?$/, "a container", "db:ro")),
  volumeDriver: one("volume-driver", nonEmptyText),
  tmpfs: many("tmpfs", z.union([z.array(forms.containerPath), z.record(forms.containerPath, text)]), (value) =>
    forms.spellPairs(value, ":").map((entry) => entry.replace(/:$/, "")),
  ),
  readOnly: toggle("read-only"),
  storageOptions: keyed("storage-opt", "=", "size=10g"),

  networkAliases: each("network-alias", matching(/^[\w.-]+$/, "a host name", "db")),
  links: each("link", matching(/^[\w.-]+(:[\w.-]+)?$/, "a link", "db:database")),
  extraHosts: keyed("add-host", ":", "name:10.0.0.1"),
  dns: each("dns", address),
  dnsSearch: each("dns-search", matching(/^[\w.-]+$/, "a domain", "example.com")),
  dnsOptions: each("dns-option", nonEmptyText),
  macAddress: one("mac-address", matching(/^[\da-f]{2}(:[\da-f]{2}){5}$/i, "a MAC address", "02:42:ac:11:00:02")),

  memory: one("memory", size),
  memorySwap: one("memory-swap", size),
  memoryReservation: one("memory-reservation", size),
  memorySwappiness: one("memory-swappiness", whole(0, 100)),
  shmSize: one("shm-size", size),
  oomKillDisable: toggle("oom-kill-disable"),
  oomScoreAdj: one("oom-score-adj", whole(-1000, 1000)),

  cpus: one("cpus", z.number().positive("must be above 0.")),
  cpuShares: one("cpu-shares", whole(0, 262_144)),
  cpuPeriod: one("cpu-period", whole(1000, 1_000_000)),
  cpuQuota: one("cpu-quota", whole(-1)),
  cpusetCpus: one("cpuset-cpus", cpus),
  cpusetMems: one("cpuset-mems", cpus),

  blkioWeight: one("blkio-weight", whole(10, 1000)),
  blkioWeightDevice: each("blkio-weight-device", forms.deviceLimit, forms.spellDeviceLimit),
  deviceReadBps: each("device-read-bps", forms.deviceLimit, forms.spellDeviceLimit),
  deviceWriteBps: each("device-write-bps", forms.deviceLimit, forms.spellDeviceLimit),
  deviceReadIops: each("device-read-iops", forms.deviceLimit, forms.spellDeviceLimit),
  deviceWriteIops: each("device-write-iops", forms.deviceLimit, forms.spellDeviceLimit),

  pidsLimit: one("pids-limit", whole(-1)),
  pid: one("pid", matching(/^(host|container:[\w.-]+)$/, "a PID mode", "host")),
  ipc: one("ipc", matching(/^(none|private|shareable|host|container:[\w.-]+)$/, "an IPC mode", "host")),
  userns: one("userns", z.enum(["host"])),
  cgroupParent: one("cgroup-parent", nonEmptyText),
  ulimits: many("ulimit", forms.ulimits, forms.spellUlimits),
  sysctls: keyed("sysctl", "=", "net.core.somaxconn=1024"),

  capAdd: each("cap-add", capability),
  capDrop: each("cap-drop", capability),
  devices: each("device", forms.device, forms.spellDevice),
  privileged: toggle("privileged"),
  securityOptions: each("security-opt", nonEmptyText),

  stopSignal: one("stop-signal", z.union([matching(/^[A-Z][A-Z\d+-]*$/i, "a signal", "SIGINT"), whole(1, 64)])),
  stopTimeout: one("stop-timeout", whole(0, 86_400)),
  logDriver: one("log-driver", nonEmptyText),
  logOptions: keyed("log-opt", "=", "max-size=10m"),
  healthcheck: { flag: "health-*", schema: healthcheck, words: healthcheckWords },
  init: toggle("init"),
};

type Options = typeof OPTIONS;

export const optionsShape = mapValues<Option<z.ZodType>, z.ZodType>(OPTIONS, ({ flag, schema }) =>
  schema.optional().describe(`Docker's \`--${flag}\`.`),
) as {
  [Key in keyof Options]: z.ZodOptional<Options[Key]["schema"]>;
};

export function optionWords(settings: Properties): string[] {
  return Object.entries<Option<z.ZodType>>(OPTIONS).flatMap(([key, option]) =>
    settings[key] === undefined ? [] : option.words(settings[key]),
  );
}

const DROPPED = "is no longer supported by Docker. Remove it.";
const WINDOWS = "is for Windows containers only. Remove it.";

/** By flag, or by the name that the option would have. */
const REFUSED_OPTIONS: Record<string, string> = {
  "kernel-memory": DROPPED,
  "kernel-memory-tcp": DROPPED,
  "disk-quota": DROPPED,
  "lxc-conf": DROPPED,
  "cpu-count": WINDOWS,
  "cpu-percent": WINDOWS,
  "io-maxbandwidth": WINDOWS,
  "io-maxiops": WINDOWS,
  "io-maximum-bandwidth": WINDOWS,
  "io-maximum-iops": WINDOWS,
  "credential-spec": WINDOWS,
  "console-size": WINDOWS,
  isolation: WINDOWS,
  interactive: "needs an input, which a service does not have. Remove it.",
  detach: "would hide the container from systemd. Remove it.",
  rm: "is what Berth does after each stop. Remove it.",
};

export function refusalOf(name: string): string | undefined {
  const bare = (word: string): string => word.toLowerCase().replace(/[-_]/g, "");
  return Object.entries(REFUSED_OPTIONS).find(([flag]) => bare(flag) === bare(name))?.[1];
}
