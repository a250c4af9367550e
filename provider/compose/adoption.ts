// Takes over a project that Compose already runs, without restarting it.
import { mapValues, same } from "../common/json";
import type { Step } from "../common/step";
import type { RunConfig } from "../docker/inspected";
import { indent, lines } from "../common/text";
import { sequence, sh } from "../host/script";
import { imageIds } from "../image";
import { isForeign, labelOf, type Container } from "./containers";
import { FILE_FUNCTIONS, surveyMounts } from "./files";
import type { Layout } from "./layout";
import { secretTargetOf, type Model, type Service } from "./model";
import { planPlacement } from "./placement";
import { onHost } from "./render";
import type { Site } from "./site";

/** Docker adds these from the client's own config. */
const PROXY_VARIABLE = /^(https?|ftp|no|all)_proxy$/i;

function variablesOf(env: readonly string[] | null | undefined): Record<string, string> {
  const assigned = (env ?? []).filter((entry) => entry.includes("="));
  return Object.fromEntries(
    assigned.map((entry) => [entry.slice(0, entry.indexOf("=")), entry.slice(entry.indexOf("=") + 1)]),
  );
}

function portsDiffer(service: Service, { HostConfig }: Container): boolean {
  const actual = Object.entries(HostConfig.PortBindings ?? {}).flatMap(([port, bindings]) =>
    (bindings ?? []).map(({ HostIp, HostPort }) => `${HostIp}:${HostPort}:${port}`),
  );
  const wanted = (service.ports ?? []).map(
    ({ host_ip = "", published = "", target, protocol }) => `${host_ip}:${published}:${target}/${protocol}`,
  );
  return !same(actual.sort(), wanted.sort());
}

function mountsDiffer(model: Model, service: Service, { Mounts }: Container): boolean {
  const trimmed = (path: string): string => path.replace(/(?<=.)\/+$/, "");
  const declared = (service.volumes ?? []).filter(({ type, source }) => source && ["bind", "volume"].includes(type));
  const wanted = declared.map(({ type, source = "", target, read_only }) =>
    [type === "bind" ? trimmed(source) : model.volumes[source]?.name, trimmed(target), !read_only].join(),
  );
  const granted = [
    ...(service.secrets ?? []).map(secretTargetOf),
    ...(service.configs ?? []).map(({ source, target = `/${source}` }) => target),
  ];
  const actual = Mounts.filter(
    ({ Type, Name = "", Destination }) =>
      !["tmpfs", "image"].includes(Type) && !/^[0-9a-f]{64}$/.test(Name) && !granted.includes(Destination),
  ).map(({ Name, Source, Destination, RW }) => [Name ?? trimmed(Source), Destination, RW].join());
  return (
    wanted.some((mount) => !actual.includes(mount)) ||
    (!service.volumes_from && actual.some((mount) => !wanted.includes(mount)))
  );
}

/** The names, never the values, of the settings in which a container is not what the model says. */
function differencesOf(model: Model, container: Container, image: RunConfig, layout: Layout): string[] {
  const declared = model.services[container.service];
  if (!declared) return ["its being there: the program has no such service, or not its profile"];
  const service = onHost(declared, layout);
  const { Config, HostConfig, NetworkSettings } = container;
  const [wantedEnv, actualEnv] = [{ ...variablesOf(image.Env), ...service.environment }, variablesOf(Config.Env)];
  const differs = {
    command: !same(Config.Cmd ?? [], service.command ?? (service.entrypoint ? [] : (image.Cmd ?? []))),
    entrypoint: !same(Config.Entrypoint ?? [], service.entrypoint ?? image.Entrypoint ?? []),
    user: (Config.User ?? "") !== (service.user ?? image.User ?? ""),
    working_dir: (Config.WorkingDir ?? "") !== (service.working_dir ?? image.WorkingDir ?? ""),
    restart:
      (HostConfig.RestartPolicy.Name || "no") !==
        (typeof service.restart === "string" ? service.restart.split(":")[0] : "no") && !service.deploy,
    healthcheck:
      !service.healthcheck?.disable &&
      !same(Config.Healthcheck?.Test, service.healthcheck?.test ?? image.Healthcheck?.Test),
    labels: Object.entries(service.labels ?? {}).some(([key, value]) => Config.Labels?.[key] !== value),
    networks: Object.keys(service.networks ?? {}).some(
      (key) => !((model.networks[key]?.name ?? "") in (NetworkSettings.Networks ?? {})),
    ),
    ports: portsDiffer(service, container),
    volumes: mountsDiffer(model, service, container),
  };
  const variables = Object.keys({ ...wantedEnv, ...actualEnv }).filter(
    (name) => wantedEnv[name] !== actualEnv[name] && (name in wantedEnv || !PROXY_VARIABLE.test(name)),
  );
  return [
    ...Object.entries(differs).flatMap(([key, isDifferent]) => (isDifferent ? [key] : [])),
    ...variables.map((name) => `environment.${name}`),
  ];
}

/** The folder where the running project's relative mounts are, unless that is Berth's own. */
export function adoptedDirectoryOf(containers: readonly Container[]): string | undefined {
  return containers.find(isForeign)?.Config.Labels?.["com.docker.compose.project.working_dir"];
}

async function differentFiles(site: Site, model: Model, step: Step): Promise<string[]> {
  const mounted = await surveyMounts(site, model, step);
  const { changes } = planPlacement({ mounted, dataPaths: [], shipped: {}, isRollback: false });
  const files = changes.filter(({ isReadOnly, wanted }) => isReadOnly && wanted?.kind !== "folder");
  const checks = files.map(
    ({ path, wanted }, index) => sh`hash_of ${path}; [ "$hash" = ${wanted?.hash ?? ""} ] || echo ${index}`,
  );
  const different = lines(
    await site.host.run("compare the mounted files", sequence([FILE_FUNCTIONS, ...checks]), step),
  );
  return different.map((index) => `${files[Number(index)]?.path} differs from the file here`);
}

/** For each container, the settings in which it is not what the model says. */
export async function differencesIn(
  { host, layout }: Site,
  model: Model,
  containers: readonly Container[],
  step: Step,
): Promise<string[][]> {
  if (containers.length === 0) return [];
  const script = sh`docker image inspect ${containers.map(({ Image }) => Image)}`;
  const images = JSON.parse(await host.run("inspect the running images", script, step)) as {
    Id: string;
    Config: RunConfig;
  }[];
  const ids = await imageIds(
    host,
    Object.values(model.services).map(({ image }) => image),
    step,
  );
  const built = Object.values(model.services).flatMap(({ build, image }) => (build ? [image] : []));
  return containers.map((container) => {
    const wanted = model.services[container.service]?.image;
    const isSameImage =
      wanted === undefined ||
      built.includes(wanted) ||
      container.Config.Image === wanted ||
      ids.get(wanted) === container.Image;
    const config = images.find(({ Id }) => Id === container.Image)?.Config ?? {};
    return [
      ...(isSameImage ? [] : [`image (it runs ${container.Config.Image})`]),
      ...differencesOf(model, container, config, layout),
    ];
  });
}

/**
 * Gives the model and images of what runs. Refuses a project that is not what the program describes:
 * Berth would have no definition to roll it back to.
 */
export async function baselineOf(
  site: Site,
  model: Model,
  containers: readonly Container[],
  step: Step,
): Promise<{ model: Model; images: Record<string, string> }> {
  const differences = await differencesIn(site, model, containers, step);
  const problems = containers.flatMap((container, index) =>
    differences[index]?.length ? [`${labelOf(container)} differs in ${differences[index].join(", ")}`] : [],
  );
  problems.push(...(await differentFiles(site, model, step)));
  if (problems.length > 0) {
    throw new Error(
      `adopt: the running project is not what the program describes.\n${indent(problems.join("\n"))}\nAdopt it as it runs, and make changes in the next \`up\`.`,
    );
  }
  const services = mapValues(model.services, (service, name) => ({
    ...service,
    scale: containers.filter((each) => each.service === name).length,
  }));
  return {
    model: { ...model, services },
    images: Object.fromEntries(containers.map(({ service, Image }) => [service, Image])),
  };
}
