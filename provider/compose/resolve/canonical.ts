// Compose's versions print one project in different ways. This file picks one way, which they all accept.
import {
  asList,
  asProperties,
  filterValues,
  isProperties,
  mapValues,
  omit,
  valueAt,
  type Properties,
} from "../../common/json";
import type { FileSource, Grant, Model, Mount, Service, Shared } from "../model";

export type Project = Omit<Model, "mounts" | "dataPaths" | "jobs">;

/**
 * `bind: {}` means "do not create the path" from older versions and the opposite from newer ones.
 * How this service, added to every project, comes back tells which it is.
 */
export const PROBE_NAME = "berth-probe";
export const PROBE_SERVICE = { image: "probe", network_mode: "none", volumes: ["/probe:/probe"] };

/** Drops nulls, and objects with nothing in them. */
function pruned(value: Properties): Properties {
  const prune = (item: unknown): unknown =>
    Array.isArray(item) ? item.map(prune) : isProperties(item) ? pruned(item) : item;
  return filterValues(
    mapValues(value, prune),
    (item) => item !== null && item !== undefined && !(isProperties(item) && Object.keys(item).length === 0),
  );
}

/** What a bind's `create_host_path` is when Compose has not printed it. */
type CreatesPath = (mount: Mount) => boolean;

function canonicalMount(mount: Mount, createsPath: CreatesPath): Mount {
  if (mount.bind === undefined) return mount;
  const creates = mount.bind.create_host_path ?? createsPath(mount);
  const options = omit(mount.bind, ["create_host_path"]);
  return {
    ...mount,
    bind: creates || Object.keys(options).length > 0 ? { ...options, create_host_path: creates } : undefined,
  };
}

export function canonicalGrant(grant: Grant, defaultFolder: string): Grant {
  const mode = typeof grant.mode === "string" ? parseInt(grant.mode.replace("o", ""), 8) : grant.mode;
  return { ...grant, mode, target: grant.target === defaultFolder + grant.source ? undefined : grant.target };
}

function canonicalDevice(device: unknown): string {
  const { source, target, permissions } = asProperties(device);
  const parts =
    typeof device === "string" ? device.split(":") : [source, target ?? source, permissions ?? "rwm"].map(String);
  const [from = "", to = from, access = "rwm"] = parts;
  return parts.length === 2 && /^[rwm]+$/.test(to) ? `${from}:${from}:${to}` : `${from}:${to}:${access}`;
}

function canonicalDeploy(deploy: Properties): Properties {
  const resources = mapValues(asProperties(deploy.resources), (value) => {
    const amounts = asProperties(value);
    return amounts.cpus === undefined ? amounts : { ...amounts, cpus: String(Number(amounts.cpus)) };
  });
  return { ...omit(deploy, ["replicas"]), resources };
}

/** Compose prints the keys of a device's limits in capitals, and reads them in small letters. */
function canonicalBlkio(blkio: Properties): Properties {
  const lowered = (limit: unknown): Properties =>
    Object.fromEntries(Object.entries(asProperties(limit)).map(([key, value]) => [key.toLowerCase(), value]));
  return mapValues(blkio, (value) => (Array.isArray(value) ? value.map(lowered) : value));
}

/** Compose leaves a limit of zero out. */
function canonicalUlimits(ulimits: unknown): Properties {
  return mapValues(asProperties(ulimits), (limit) => (isProperties(limit) ? { soft: 0, hard: 0, ...limit } : limit));
}

/** The settings that a service shares with its `pre_start` hooks. */
export function canonicalContainer(container: Partial<Service>): Properties {
  const canonical = pruned({
    ...omit(container, ["env_file", "label_file"]),
    blkio_config: canonicalBlkio(asProperties(container.blkio_config)),
    secrets: container.secrets?.map((grant) => canonicalGrant(grant, "/run/secrets/")),
    configs: container.configs?.map((grant) => canonicalGrant(grant, "/")),
    ulimits: canonicalUlimits(container.ulimits),
    devices: container.devices && asList(container.devices).map(canonicalDevice),
    extra_hosts: container.extra_hosts && asList(container.extra_hosts).map(String).sort(),
  });
  const networks = container.networks && mapValues(container.networks, (settings) => pruned(asProperties(settings)));
  return { ...canonical, ...(networks && { networks }) };
}

function canonicalService(service: Service, names: readonly string[], createsPath: CreatesPath): Service {
  const deploy = asProperties(service.deploy);
  const scale = service.scale ?? (deploy.replicas as number | undefined);
  const dependencies = filterValues(service.depends_on ?? {}, (_, name) => names.includes(name));
  // A build's limit that is zero throughout stays out: it would give the image another name.
  const buildLimits = canonicalUlimits(pruned(asProperties(service.build?.ulimits)));
  return canonicalContainer({
    ...omit(service, ["profiles", "develop", "extends"]),
    build: service.build && { ...service.build, ulimits: buildLimits },
    scale: scale === 1 ? undefined : scale,
    deploy: canonicalDeploy(deploy),
    depends_on: mapValues(dependencies, ({ condition, restart }) => ({ condition, restart: restart || undefined })),
    volumes: service.volumes?.map((mount) => canonicalMount(mount, createsPath)),
  }) as Service;
}

/** Joins what `docker compose config` printed for each selection of services, and keeps only what they use. */
export function canonicalProject(documents: readonly Properties[], strictTargets: ReadonlySet<string>): Project {
  const joined = (key: string): Properties =>
    Object.fromEntries(documents.flatMap((each) => Object.entries(asProperties(each[key]))));
  const isOlder = valueAt(joined("services"), [PROBE_NAME, "volumes", 0, "bind", "create_host_path"]) === true;
  // Beside other options, an older version prints a written `false` and the default alike. The newer default holds.
  const createsPath: CreatesPath = ({ bind = {}, target }) =>
    !isOlder || (Object.keys(bind).length > 0 && !strictTargets.has(target));
  const printed = omit(joined("services"), [PROBE_NAME]) as Record<string, Service>;
  const services = mapValues(printed, (service) => canonicalService(service, Object.keys(printed), createsPath));
  const used = (key: string, namesOf: (service: Service) => (string | undefined)[]): Record<string, Properties> => {
    const hooks = Object.values(services).flatMap(({ pre_start }) => asList(pre_start) as Service[]);
    const names = new Set([...Object.values(services), ...hooks].flatMap(namesOf));
    return mapValues(
      filterValues(joined(key), (_, name) => names.has(name)),
      (value) => pruned(asProperties(value)),
    );
  };
  const sources = (grants: readonly { source?: string }[] = []): (string | undefined)[] =>
    grants.map(({ source }) => source);
  const unnamed = (files: Record<string, Properties>): Record<string, FileSource> =>
    mapValues(files, (file) => omit(file, file.external ? [] : ["name"]));
  return {
    projectName: String(documents[0]?.name),
    services,
    networks: used("networks", (service) => Object.keys(service.networks ?? {})) as Record<string, Shared>,
    volumes: used("volumes", (service) => sources(service.volumes)) as Record<string, Shared>,
    secrets: unnamed(used("secrets", (service) => [...sources(service.secrets), ...sources(service.build?.secrets)])),
    configs: unnamed(used("configs", (service) => sources(service.configs))),
  };
}
