// Turns a stack's model into one that can run beside the stack itself, and beside copies of itself.
import { filterValues, mapValues } from "../common/json";
import { anchorsOf, type Build, type Model, type Service, type Shared } from "../compose/model";
import { otherImagesOf, withOtherImages } from "../compose/other-images";

/** On the networks and volumes of an environment: its name. Nothing without it is ever removed. */
export const ENVIRONMENT_LABEL = "berth.environment";
/** Has the images that environments build, as `<name>.<content>`. */
export const BUILT_REPOSITORY = "berth-test";

export interface Isolation {
  readonly freePorts: boolean;
  /** Services to run with their dependencies. None means all. */
  readonly only: readonly string[];
  /** A service that must be ready to run a command, whether or not it is started. */
  readonly runner?: { readonly name: string; readonly isStarted: boolean };
  readonly scale: Record<string, number>;
  /** By service: the built ones that its Dockerfile starts from. */
  readonly bases: Record<string, readonly string[]>;
}

function withDependencies(services: Model["services"], names: readonly string[]): Set<string> {
  const found = new Set(names);
  for (const name of found) {
    const service = services[name];
    for (const other of service ? [...Object.keys(service.depends_on ?? {}), ...anchorsOf(service)] : []) {
      found.add(other);
    }
  }
  return found;
}

function selected(services: Model["services"], { only, runner, bases }: Isolation): Model["services"] {
  const all = Object.keys(services).filter((name) => name !== runner?.name || runner.isStarted);
  const needs = Object.keys(services[runner?.name ?? ""]?.depends_on ?? {});
  const started = withDependencies(services, [...(only.length > 0 ? only : all), ...needs]);
  const images = [...started, runner?.name ?? ""]
    .flatMap((name) => services[name] ?? [])
    .flatMap((service) => [service.image, ...otherImagesOf(service).map(({ reference }) => reference)]);
  const builders = Object.keys(services).filter(
    (name) => services[name]?.build && images.includes(services[name].image),
  );
  const kept = withDependencies(services, [
    ...started,
    ...builders,
    ...Object.values(bases).flat(),
    ...(runner ? [runner.name] : []),
  ]);
  return mapValues(
    filterValues(services, (_, name) => kept.has(name)),
    (service, name) => (started.has(name) ? service : { ...service, scale: 0 }),
  );
}

/** A container's fixed name would collide. Its neighbours still find it by that name. */
function withoutFixedName({ container_name: fixed, ...service }: Service, all: Model["services"]): Service {
  const ownerOf = (name: string): string | undefined =>
    Object.keys(all).find((key) => all[key]?.container_name === name);
  const shared = Object.entries({ network_mode: service.network_mode, ipc: service.ipc, pid: service.pid }).flatMap(
    ([key, mode]) => {
      const owner = ownerOf(/^container:(.+)/.exec(String(mode))?.[1] ?? "");
      return owner === undefined ? [] : [[key, `service:${owner}`] as const];
    },
  );
  const lenders = service.volumes_from?.map((from) =>
    from.replace(/^container:([^:]+)/, (written, name: string) => ownerOf(name) ?? written),
  );
  const withAlias = (network: Record<string, unknown>): Record<string, unknown> => ({
    ...network,
    aliases: [...new Set([...((network.aliases as string[] | undefined) ?? []), fixed])],
  });
  const networks = fixed !== undefined && service.networks ? mapValues(service.networks, withAlias) : service.networks;
  return { ...service, ...Object.fromEntries(shared), volumes_from: lenders, networks };
}

/** On a network that others share, an alias would draw their traffic too. */
function withoutSharedAliases(service: Service, { networks }: Model): Service {
  const own =
    service.networks && mapValues(service.networks, (settings, name) => (networks[name]?.external ? {} : settings));
  return { ...service, networks: own };
}

/** The tags of a build are the deployment's. A Dockerfile that names one is led to the environment's own build. */
function untagged(build: Build, bases: readonly string[], { services }: Model): Build {
  const named = bases.flatMap((base) =>
    (services[base]?.build?.tags ?? []).map((tag) => [tag.replace(/:latest$/, ""), `service:${base}`] as const),
  );
  const contexts =
    named.length > 0 ? { ...Object.fromEntries(named), ...build.additional_contexts } : build.additional_contexts;
  return { ...build, tags: undefined, additional_contexts: contexts };
}

export function isolate(model: Model, isolation: Isolation): Model {
  const { projectName } = model;
  const own = (shared: Shared, key: string): Shared =>
    shared.external
      ? shared
      : {
          ...shared,
          name: `${projectName}_${key}`,
          labels: { ...(shared.labels as object), [ENVIRONMENT_LABEL]: projectName },
        };
  const built = new Set(Object.values(model.services).flatMap(({ build, image }) => (build ? [image] : [])));
  const ownImage = (image: string): string =>
    built.has(image) ? `${BUILT_REPOSITORY}:${projectName}.${image.replace(/^.*:/, "")}` : image;
  const unnamed = mapValues(model.services, (service) =>
    withoutSharedAliases(withoutFixedName(service, model.services), model),
  );
  const services = mapValues(selected(unnamed, isolation), (service, name): Service => {
    const { image, build, ports } = service;
    return {
      ...withOtherImages(service, ({ reference }) => ownImage(reference)),
      image: ownImage(image),
      build: build && untagged(build, isolation.bases[name] ?? [], model),
      ports: isolation.freePorts ? ports?.map((port) => ({ ...port, published: undefined })) : ports,
      scale: service.scale === 0 ? 0 : (isolation.scale[name] ?? service.scale),
    };
  });
  return {
    ...model,
    services,
    networks: mapValues(model.networks, own),
    volumes: mapValues(model.volumes, own),
    jobs: model.jobs.filter((name) => name in services),
  };
}

/** What the environment shares with whatever else runs on the host, and could damage or be mistaken for. */
export function sharedWithOthers({ services, volumes, networks }: Model): string[] {
  const running = Object.entries(services).filter(([, { scale }]) => scale !== 0);
  return running.flatMap(([name, service]) => {
    const written = (service.volumes ?? []).flatMap(({ type, source = "", read_only }) => {
      const volume = type === "volume" ? volumes[source] : undefined;
      const path = type === "bind" ? source : volume?.driver_opts?.device;
      if (read_only) return [];
      if (volume?.external) return [`${name} can write to the external volume ${volume.name}`];
      return path !== undefined && /^[/~:]/.test(path) ? [`${name} can write to ${path} on the host`] : [];
    });
    const joined = Object.keys(service.networks ?? {}).filter((key) => networks[key]?.external);
    return [
      ...written,
      ...joined.map((key) => `${name} answers to its name on the external network ${networks[key]?.name}`),
    ];
  });
}
