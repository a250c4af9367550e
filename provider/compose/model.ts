// A Compose project after Compose has resolved it: the same on every machine, and with every Compose version.
import { digestOf, filterValues, omit, same, type Properties } from "../common/json";
import { overlaps, type Permissions } from "../docker/permission-schema";
import type { Ready } from "../docker/readiness";
import type { Boot } from "./boot/schema";

export interface Mount {
  type: string;
  /** Of a bind: `./x` and `../x` are sent from the deploying machine; `~/x` and `/x` are the host's. */
  source?: string;
  target: string;
  read_only?: boolean;
  bind?: Properties;
}

export interface Port {
  target: number;
  published?: string;
  host_ip?: string;
  protocol: string;
  /** Only for Swarm. */
  mode?: string;
}

export interface Grant {
  source: string;
  target?: string;
  uid?: string;
  gid?: string;
  mode?: number | string;
}

export interface Build extends Properties {
  context: string;
  dockerfile?: string;
  dockerfile_inline?: string;
  additional_contexts?: Record<string, string>;
  secrets?: Grant[];
  tags?: string[];
}

export interface Service extends Properties {
  image: string;
  build?: Build;
  pull_policy?: string;
  platform?: string;
  command?: string[];
  entrypoint?: string[];
  environment?: Record<string, string>;
  labels?: Record<string, string>;
  container_name?: string;
  ports?: Port[];
  volumes?: Mount[];
  volumes_from?: string[];
  tmpfs?: string[];
  security_opt?: string[];
  networks?: Record<string, Properties>;
  secrets?: Grant[];
  configs?: Grant[];
  depends_on?: Record<string, { condition: string; restart?: boolean }>;
  healthcheck?: { test?: string[]; disable?: boolean };
  read_only?: boolean;
  /** Left out when it is 1. */
  scale?: number;
}

/** A network or a volume. */
export interface Shared extends Properties {
  name: string;
  external?: boolean;
  driver?: string;
  driver_opts?: Record<string, string>;
}

/** A secret or a config. */
export interface FileSource extends Properties {
  file?: string;
  content?: string;
  contentBase64?: string;
}

export interface Model {
  projectName: string;
  services: Record<string, Service>;
  networks: Record<string, Shared>;
  volumes: Record<string, Shared>;
  secrets: Record<string, FileSource>;
  configs: Record<string, FileSource>;
  /** The digest of each relative path that has content to send. */
  mounts: Record<string, string>;
  /** By relative path, which is a mount or lies in one. Left out when there are none. */
  permissions?: Permissions;
  dataPaths: string[];
  jobs: string[];
  dataDirectory?: string;
  /** The services in `startOrder`, with what each is awaited for. */
  ready?: Record<string, Ready>;
  boot?: Boot;
  /** The services whose new containers start before the old ones stop. */
  overlap?: { services: string[]; drainSeconds: number };
}

/** What the files say, whatever runs them. */
export const PROJECT_KEYS = ["projectName", "services", "networks", "volumes", "secrets", "configs", "mounts"] as const;

export const MODEL_KEYS = [
  ...PROJECT_KEYS,
  "permissions",
  "dataPaths",
  "jobs",
  "dataDirectory",
  "ready",
  "boot",
  "overlap",
] as const satisfies (keyof Model)[];

/** Stand, in text, for `${HOME}` and `${PWD}`, which only the host can tell. */
export const HOME_MARK = "{{berth.home}}";
export const FILES_MARK = "{{berth.files}}";

export function isRelative(path: string): boolean {
  return /^\.\.?(\/|$)/.test(path);
}

/** The file in a `security_opt` entry. Compose reads it when it creates the container. */
export const SECCOMP_PROFILE = /(?<=^seccomp[=:])(?!unconfined$|builtin$).+/;

export function secretTargetOf({ source, target = source }: Grant): string {
  return target.startsWith("/") ? target : `/run/secrets/${target}`;
}

export function modeOf({ mode }: Grant): number | undefined {
  return typeof mode === "string" ? parseInt(mode, 8) : mode;
}

export function replicasOf(service: Service): number {
  return service.scale ?? 1;
}

/** Whether a dependant waits for this service to be ready, and not just for its start. */
export function isAwaited(model: Model, name: string, condition: string): boolean {
  return condition !== "service_started" || model.ready?.[name] !== undefined;
}

export interface PathUse {
  readonly path: string;
  readonly writable: boolean;
  /** Compose would fail, not make a folder, if the path were missing. */
  readonly required: boolean;
}

/** The relative paths that a service mounts, in whichever way. */
export function relativePathsOf(model: Pick<Model, "volumes" | "configs">, service: Service): PathUse[] {
  const uses = [
    ...(service.volumes ?? []).map(({ type, source = "", read_only, bind }) => ({
      path: type === "bind" ? source : type === "volume" ? model.volumes[source]?.driver_opts?.device : undefined,
      writable: !read_only,
      required: type === "bind" && bind?.create_host_path !== true,
    })),
    ...[
      ...(service.configs ?? []).map(({ source }) => model.configs[source]?.file),
      ...(service.security_opt ?? []).map((option) => SECCOMP_PROFILE.exec(option)?.[0]),
    ].map((path) => ({ path, writable: false, required: true })),
  ];
  return uses.filter((use): use is PathUse => use.path !== undefined && isRelative(use.path));
}

/** The volumes and host paths that services can write to, and that another project could reach by the same name. */
export function writableStorageOf({ services, volumes }: Model): string[] {
  return Object.values(services)
    .flatMap((service) => service.volumes ?? [])
    .filter(({ read_only, source = "" }) => !read_only && !isRelative(source))
    .flatMap(({ type, source = "" }) => (type === "bind" ? source : (volumes[source]?.name ?? [])));
}

/** The services whose containers this one is tied to by id, and must be recreated with. */
export function anchorsOf(service: Service): string[] {
  const namespaces = [service.network_mode, service.ipc, service.pid].map(
    (mode) => /^service:(.+)/.exec(String(mode))?.[1],
  );
  const volumes = (service.volumes_from ?? []).map((from) =>
    from.startsWith("container:") ? undefined : from.split(":")[0],
  );
  return [...namespaces, ...volumes].filter((name) => name !== undefined);
}

/**
 * Changes exactly when a service's containers must be recreated. Compose's own hash differs between its
 * versions. Hosts store these: a change to what goes in would restart every container.
 */
export function definitionOf(model: Model, service: Service): string {
  const paths = relativePathsOf(model, service).map(({ path }) => path);
  const permissions = filterValues(model.permissions ?? {}, (_, path) => paths.some((own) => overlaps(own, path)));
  return digestOf({
    service: omit(service, ["build", "depends_on", "pull_policy", "pull_refresh_after", "scale"]),
    networks: Object.keys(service.networks ?? {})
      .sort()
      .map((name) => model.networks[name]),
    volumes: service.volumes?.map(({ type, source = "" }) =>
      type === "volume" ? model.volumes[source]?.name : undefined,
    ),
    secrets: service.secrets?.map(({ source }) => model.secrets[source]),
    configs: service.configs?.map(({ source }) => model.configs[source]),
    files: paths.map((path) => model.mounts[path]),
    permissions: Object.keys(permissions).length > 0 ? permissions : undefined,
  });
}

export function keepsDefinition(from: Model | undefined, to: Model, name: string): boolean {
  const [before, after] = [from?.services[name], to.services[name]];
  return (
    from !== undefined &&
    before !== undefined &&
    after !== undefined &&
    definitionOf(from, before) === definitionOf(to, after)
  );
}

/** The networks or volumes that keep their name while what `essence` takes from them changes. */
export function redefined(
  before: readonly Shared[],
  after: Record<string, Shared>,
  essence: (shared: Shared) => unknown = (shared) => shared,
): [string, Shared][] {
  const wasOther = (now: Shared): boolean =>
    before.some((old) => old.name === now.name && !old.external && !same(essence(old), essence(now)));
  return Object.entries(after).filter(([, now]) => !now.external && wasOther(now));
}

/** Groups the services so that each comes after all that it depends on. Compose has refused cycles already. */
export function wavesOf(model: Pick<Model, "services">): string[][] {
  const waves: string[][] = [];
  const left = new Map(Object.entries(model.services));
  while (left.size > 0) {
    const ready = [...left].filter(([, service]) =>
      Object.keys(service.depends_on ?? {}).every((name) => !left.has(name)),
    );
    const wave = (ready.length > 0 ? ready : [...left]).map(([name]) => name).sort();
    for (const name of wave) left.delete(name);
    waves.push(wave);
  }
  return waves;
}
