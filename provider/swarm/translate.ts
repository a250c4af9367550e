// Writes one service of Compose's model in the older form that `docker stack deploy` reads.
import { asList, asProperties, filterValues, mapValues, omit, pick, type Properties } from "../common/json";
import { replicasOf, type Mount, type Service } from "../compose";
import { deployOf, isJob, modeOf, type Model } from "./model";

export const PASSED_KEYS = [
  ...["cap_add", "cap_drop", "command", "credential_spec", "dns", "dns_search", "entrypoint", "environment"],
  ...["healthcheck", "hostname", "init", "isolation", "labels", "logging", "read_only", "stdin_open"],
  ...["stop_grace_period", "stop_signal", "sysctls", "tty", "ulimits", "user", "working_dir"],
];

/** Those that are put in Swarm's terms, that Berth acts on itself, or that mean nothing once a container runs. */
export const TRANSLATED_KEYS = [
  ...["configs", "container_name", "cpus", "deploy", "extra_hosts", "mem_limit", "mem_reservation", "network_mode"],
  ...["networks", "pids_limit", "ports", "restart", "scale", "secrets", "shm_size", "tmpfs", "volumes"],
  ...["attach", "build", "depends_on", "expose", "image", "platform", "pull_policy", "pull_refresh_after"],
];

export const HOST_NETWORK = "berth-host-network";

const TMPFS_DEFAULTS = ["rw", "noexec", "nosuid", "nodev", "mode=1777"];
/** An action that reads Swarm's own values, or else just the two braces that would start one. */
const TEMPLATE = /\{\{[^{}]*\.(?:Service|Node|Task)\b[^{}]*\}\}|\{\{/g;

function tmpfs(target: string, size?: unknown): Properties {
  return { type: "tmpfs", target, tmpfs: size ? { size: Number(size) } : undefined };
}

/** Gives nothing for one with an option that Swarm lacks. */
export function tmpfsOf(entry: string): Properties | undefined {
  const [target = "", written] = entry.split(/:(.*)/s);
  const [option, ...more] = written?.split(",").filter((each) => !TMPFS_DEFAULTS.includes(each)) ?? [];
  if (option === undefined) return tmpfs(target);
  const [, count, unit = ""] = /^size=(\d+)([kmg]?)$/i.exec(option) ?? [];
  const power = ["", "k", "m", "g"].indexOf(unit.toLowerCase());
  return count === undefined || more.length > 0 ? undefined : tmpfs(target, Number(count) * 1024 ** power);
}

/** Swarm reads variables as templates. Only its own placeholders stay such, and none in a secret. */
export function asTemplate(text: string, secrets: readonly string[]): string {
  const escape = (part: string): string => part.replaceAll("{{", '{{"{{"}}');
  if (secrets.some((secret) => secret.includes("{") && text.includes(secret))) return escape(text);
  return text.replace(TEMPLATE, (found) => (found === "{{" ? escape(found) : found));
}

function mountOf(mount: Mount, secrets: readonly string[]): Properties {
  const { type, source, target, read_only, bind, ...options } = mount as Mount & Properties;
  if (type === "tmpfs") return { ...tmpfs(asTemplate(target, secrets), asProperties(options.tmpfs).size), read_only };
  return {
    type,
    source: type === "bind" ? asTemplate(source ?? "", secrets) : source,
    target: asTemplate(target, secrets),
    read_only,
    bind: bind?.propagation === undefined ? undefined : pick(bind, ["propagation"]),
    volume: options.volume,
  };
}

/** Without one, Swarm restarts, which is also what moves a container off a lost node. A job runs once. */
function restartPolicyOf({ restart }: Service, runsOnce: boolean): Properties | undefined {
  const [condition, attempts] = typeof restart === "string" ? restart.split(":") : [];
  if (condition === "on-failure") return { condition, max_attempts: attempts && Number(attempts) };
  return condition === "no" || runsOnce ? { condition: "none" } : undefined;
}

function resourcesOf(service: Service): Properties {
  const { limits, reservations } = asProperties(deployOf(service).resources);
  const text = (amount: unknown): string | undefined => (amount ? `${amount as number}` : undefined);
  const pids = Number(service.pids_limit) > 0 ? service.pids_limit : undefined;
  return {
    limits: { cpus: text(service.cpus), memory: text(service.mem_limit), pids, ...asProperties(limits) },
    reservations: { memory: text(service.mem_reservation), ...asProperties(reservations) },
  };
}

function deploySectionOf(model: Model, name: string, service: Service, labels: Properties): Properties {
  const [deploy, mode] = [deployOf(service), modeOf(model, name)];
  const update = asProperties(deploy.update_config);
  const order = model.overlap?.services.includes(name) ? "start-first" : undefined;
  return {
    restart_policy: restartPolicyOf(service, isJob(model, name)),
    ...omit(deploy, isJob(model, name) ? ["update_config", "rollback_config"] : []),
    mode,
    replicas: mode.startsWith("global") ? undefined : replicasOf(service),
    labels: { ...asProperties(deploy.labels), ...labels },
    resources: resourcesOf(service),
    // Swarm's own rollback would take back one service, behind the record's back.
    ...(!isJob(model, name) && { update_config: { order, ...update, failure_action: "pause" } }),
  };
}

/** Swarm names containers itself, so `container_name` is kept as a name on the networks. */
function networksOf({ networks = {}, network_mode, container_name }: Service): Properties {
  if (network_mode === "host") return { [HOST_NETWORK]: {} };
  return mapValues(networks, ({ aliases }) => ({ aliases: [...asList(aliases), ...asList(container_name)] }));
}

/** `service` has its files as configs already. */
export function translate(
  model: Model,
  name: string,
  service: Service,
  { labels, secrets }: { readonly labels: Properties; readonly secrets: readonly string[] },
): Properties {
  const translated = {
    ...pick(service, [...PASSED_KEYS, "image", "secrets", "configs"]),
    // Swarm refuses a test beside `disable`, which is what an override file leaves.
    healthcheck: service.healthcheck?.disable ? { disable: true } : service.healthcheck,
    environment: service.environment && mapValues(service.environment, (value) => asTemplate(value, secrets)),
    extra_hosts: service.extra_hosts && asList(service.extra_hosts).map((entry) => String(entry).replace("=", ":")),
    ports: service.ports?.map(({ target, published, protocol, mode }) => ({
      target,
      published: Number(published) || undefined,
      protocol,
      mode,
    })),
    volumes: [
      ...(service.volumes ?? []).map((mount) => mountOf(mount, secrets)),
      ...asList(service.tmpfs).map((entry) => tmpfsOf(String(entry))),
      ...(service.shm_size ? [tmpfs("/dev/shm", service.shm_size)] : []),
    ],
    networks: networksOf(service),
    deploy: deploySectionOf(model, name, service, labels),
  };
  return filterValues(translated, (value) => value !== undefined);
}
