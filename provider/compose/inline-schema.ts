// The Compose model as a program writes it. Names are Compose's own; Compose checks what is not typed here.
import { z } from "zod";
import { strictObject, text } from "../common/validate";

function untyped<const Key extends string>(...keys: Key[]): Record<Key, z.ZodOptional<z.ZodUnknown>> {
  return Object.fromEntries(keys.map((key) => [key, z.unknown().optional()])) as Record<
    Key,
    z.ZodOptional<z.ZodUnknown>
  >;
}

const texts = z.array(text);
const textOrList = z.union([text, texts]);
const quantity = z.union([text, z.number()]);
const mapping = z.union([z.record(text, z.union([text, z.number(), z.boolean()])), texts]);
const options = z.record(text, z.unknown());

const build = strictObject({
  context: text,
  dockerfile: text,
  dockerfile_inline: text,
  args: mapping,
  target: text,
  labels: mapping,
  ...untyped("additional_contexts", "cache_from", "cache_to", "entitlements", "extra_hosts", "isolation", "network"),
  ...untyped("no_cache", "platforms", "privileged", "provenance", "pull", "sbom", "secrets", "shm_size", "ssh"),
  ...untyped("tags", "ulimits"),
}).partial();

const port = strictObject({
  target: quantity,
  published: quantity.optional(),
  host_ip: text.optional(),
  protocol: text.optional(),
  ...untyped("mode", "name", "app_protocol"),
});

const mount = strictObject({
  type: z.enum(["bind", "volume", "tmpfs", "image"]),
  source: text.optional(),
  target: text,
  read_only: z.boolean().optional(),
  ...untyped("bind", "volume", "tmpfs", "image", "consistency"),
});

const healthcheck = strictObject({
  test: textOrList,
  interval: text,
  timeout: text,
  retries: z.int(),
  start_period: text,
  start_interval: text,
  disable: z.boolean(),
}).partial();

const dependency = strictObject({
  condition: z.enum(["service_started", "service_healthy", "service_completed_successfully"]),
  restart: z.boolean().optional(),
  required: z.boolean().optional(),
});

const grants = z.array(
  z.union([text, strictObject({ source: text, target: text.optional(), ...untyped("uid", "gid", "mode") })]),
);

export const inlineService = strictObject({
  image: text,
  build: z.union([text, build]),
  pull_policy: text,
  platform: text,
  command: textOrList,
  entrypoint: textOrList,
  environment: mapping,
  env_file: z.union([text, z.array(z.union([text, options]))]),
  labels: mapping,
  ports: z.array(z.union([text, z.number(), port])),
  expose: z.array(quantity),
  volumes: z.array(z.union([text, mount])),
  volumes_from: texts,
  tmpfs: textOrList,
  secrets: grants,
  configs: grants,
  networks: z.union([texts, z.record(text, options)]),
  network_mode: text,
  links: texts,
  extra_hosts: z.union([texts, z.record(text, textOrList)]),
  dns: textOrList,
  depends_on: z.union([texts, z.record(text, dependency)]),
  extends: z.union([text, strictObject({ service: text, file: text.optional() })]),
  healthcheck,
  profiles: texts,
  restart: text,
  scale: z.int().min(0, "must be 0 or more."),
  deploy: options,
  logging: strictObject({ driver: text, options }).partial(),
  container_name: text,
  hostname: text,
  user: text,
  working_dir: text,
  stop_signal: text,
  stop_grace_period: text,
  mem_limit: quantity,
  cpus: quantity,
  cap_add: texts,
  cap_drop: texts,
  security_opt: texts,
  init: z.boolean(),
  privileged: z.boolean(),
  read_only: z.boolean(),
  stdin_open: z.boolean(),
  tty: z.boolean(),
  ...untyped("annotations", "attach", "blkio_config", "cgroup", "cgroup_parent", "cpu_count", "cpu_percent"),
  ...untyped("cpu_period", "cpu_quota", "cpu_rt_period", "cpu_rt_runtime", "cpu_shares", "cpuset", "credential_spec"),
  ...untyped("develop", "device_cgroup_rules", "devices", "dns_opt", "dns_search", "domainname", "external_links"),
  ...untyped("gpus", "group_add", "ipc", "isolation", "label_file", "mac_address", "mem_reservation", "mem_swappiness"),
  ...untyped("memswap_limit", "oom_kill_disable", "oom_score_adj", "pid", "pids_limit", "post_start", "pre_start"),
  ...untyped(
    "pre_stop",
    "runtime",
    "shm_size",
    "storage_opt",
    "sysctls",
    "ulimits",
    "use_api_socket",
    "userns_mode",
    "uts",
  ),
}).partial();

const named = { name: text, external: z.boolean(), labels: mapping };
const driven = { ...named, driver: text, driver_opts: z.record(text, quantity) };

export const inlineVolume = strictObject(driven).partial();

export const inlineNetwork = strictObject({
  ...driven,
  ipam: options,
  internal: z.boolean(),
  attachable: z.boolean(),
  enable_ipv4: z.boolean(),
  enable_ipv6: z.boolean(),
}).partial();

/** A secret or a config. */
export const inlineFile = strictObject({ file: text, environment: text, content: text })
  .partial()
  .refine((source) => Object.keys(source).length === 1, "needs exactly one source. Give file, environment or content.");
