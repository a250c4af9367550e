// What Compose takes, and Swarm cannot run. `docker stack deploy` would pass over most of it.
import { InputError, type Fault } from "../common/errors";
import { asList, asProperties, omit, valueAt, type Path } from "../common/json";
import type { Reporter } from "../common/step";
import { hasUnknown } from "../common/unknown";
import { bytesOf, isRelative, replicasOf } from "../compose";
import type { Dialect, LocalFiles, Mount, Port, Service, Shared } from "../compose";
import { deployOf, isJob, modeOf, type Model } from "./model";
import { PASSED_KEYS, tmpfsOf, TRANSLATED_KEYS } from "./translate";

const MODES = ["replicated", "global", "replicated-job", "global-job"];
const LONGEST_NAME = 63;
/** Swarm's limit for a secret or a config. */
const LARGEST_BYTES = 500 << 10;
const MOST_FILES = 100;
const UNSUPPORTED = "is not supported by Swarm. Remove it, or run the service in a ComposeStack.";
const NO_FOLDER = "Use a volume, or an absolute path that every node has.";

function faultIf(condition: unknown, path: Path, reason: string): Fault[] {
  return condition ? [{ path, reason }] : [];
}

function choiceFaults(value: unknown, choices: readonly string[], path: Path): Fault[] {
  const isKnown = value === undefined || choices.includes(value as string) || hasUnknown(value);
  return faultIf(!isKnown, path, `is not a mode. Use one of ${choices.join(", ")}.`);
}

function portFaults({ host_ip, published = "", mode }: Port, path: Path): Fault[] {
  return [
    ...choiceFaults(mode, ["ingress", "host"], [...path, "mode"]),
    ...faultIf(
      host_ip && host_ip !== "0.0.0.0",
      path,
      `is bound to ${host_ip}, and Swarm publishes on every address. Drop the address, or the port.`,
    ),
    ...faultIf(published.includes("-"), path, "has a range of host ports, and Swarm takes one or none. Choose one."),
  ];
}

function mountFaults(mount: Mount, path: Path): Fault[] {
  const { type, source = "", read_only } = mount;
  const tmpfsMode = valueAt(mount, ["tmpfs", "mode"]);
  return [
    ...faultIf(
      type === "bind" && isRelative(source) && !read_only,
      path,
      `mounts ${source} to write in, and Swarm's nodes share no folder. Add :ro to have its files sent. For data: ${NO_FOLDER}`,
    ),
    ...faultIf(!["bind", "volume", "tmpfs", "cluster"].includes(type), [...path, "type"], UNSUPPORTED),
    ...["subpath", "labels"].flatMap((key) =>
      faultIf(valueAt(mount, ["volume", key]), [...path, "volume", key], UNSUPPORTED),
    ),
    ...faultIf(tmpfsMode, [...path, "tmpfs", "mode"], UNSUPPORTED),
  ];
}

function serviceFaults(projectName: string, name: string, service: Service): Fault[] {
  const at = (...keys: Path): Path => ["services", name, ...keys];
  const [fullName, { mode, endpoint_mode }] = [`${projectName}_${name}`, deployOf(service)];
  return [
    ...faultIf(
      !/^[a-z0-9]([\w-]*[a-z0-9])?$/i.test(fullName) || fullName.length > LONGEST_NAME,
      at(),
      `would be ${fullName}, and Swarm takes at most ${LONGEST_NAME} letters, digits, - and _. Rename it, or give a shorter projectName.`,
    ),
    ...Object.keys(omit(service, [...PASSED_KEYS, ...TRANSLATED_KEYS])).flatMap((key) =>
      faultIf(service[key] !== undefined && !key.startsWith("x-"), at(key), UNSUPPORTED),
    ),
    ...faultIf(![undefined, "host"].includes(service.network_mode as string), at("network_mode"), UNSUPPORTED),
    ...choiceFaults(mode, MODES, at("deploy", "mode")),
    ...choiceFaults(endpoint_mode, ["vip", "dnsrr"], at("deploy", "endpoint_mode")),
    ...faultIf(
      valueAt(service, ["deploy", "resources", "reservations", "devices"]),
      at("deploy", "resources", "reservations", "devices"),
      "is not supported by Swarm. Use generic_resources.",
    ),
    ...(service.ports ?? []).flatMap((port, index) => portFaults(port, at("ports", index))),
    ...(service.ports ?? []).flatMap((port, index) =>
      faultIf(
        port.mode !== "host" && endpoint_mode === "dnsrr",
        at("ports", index),
        "needs Swarm's routing mesh, which endpoint_mode: dnsrr turns off. Give the port mode: host.",
      ),
    ),
    ...(service.volumes ?? []).flatMap((mount, index) => mountFaults(mount, at("volumes", index))),
    ...asList(service.tmpfs).flatMap((entry, index) =>
      faultIf(!tmpfsOf(String(entry)), at("tmpfs", index), "has an option that Swarm lacks. Give only size."),
    ),
    ...Object.entries(service.networks ?? {}).flatMap(([network, settings]) =>
      Object.keys(omit(settings, ["aliases"])).map((key) => ({
        path: at("networks", network, key),
        reason: UNSUPPORTED,
      })),
    ),
  ];
}

/** A stack file has none of these for a network. */
function networkFaults(name: string, network: Shared): Fault[] {
  const pools = asList(valueAt(network, ["ipam", "config"]));
  const paths = [
    ...[["enable_ipv4"], ["enable_ipv6"], ["ipam", "options"]],
    ...pools.flatMap((pool, index) =>
      Object.keys(omit(asProperties(pool), ["subnet"])).map((key) => ["ipam", "config", index, key]),
    ),
  ];
  return paths.flatMap((path) =>
    faultIf(
      !network.external && valueAt(network, path) !== undefined,
      ["networks", name, ...path],
      "is not supported in a stack. Remove it, or create the network with `docker network create` and mark it external.",
    ),
  );
}

/** Refuses what it can tell without the files. */
export const onSwarm: Dialect = ({ projectName, services, networks, volumes, secrets, configs }) => {
  const faults = [
    ...Object.entries(services).flatMap(([name, service]) => serviceFaults(projectName, name, service)),
    ...Object.entries(networks).flatMap(([name, network]) => networkFaults(name, network)),
    ...Object.entries(volumes).flatMap(([name, { driver_opts }]) =>
      faultIf(isRelative(driver_opts?.device ?? ""), ["volumes", name], `is a relative folder. ${NO_FOLDER}`),
    ),
    ...Object.entries({ secrets, configs }).flatMap(([kind, sources]) =>
      Object.entries(sources).flatMap(([name, source]) => [
        ...faultIf(
          source.file !== undefined && !isRelative(source.file),
          [kind, name],
          "is a file of the host's, whose changes no plan could show. Use a relative path, or an external one.",
        ),
        ...["driver", ...(kind === "secrets" ? ["template_driver"] : [])].flatMap((key) =>
          faultIf(
            source[key],
            [kind, name, key],
            "is not supported. Create the secret in Swarm, and mark it external.",
          ),
        ),
      ]),
    ),
  ];
  if (faults.length > 0) throw new InputError(faults);
};

function obstacleToSending(tree: LocalFiles["mounts"][string] | undefined): string | undefined {
  const files = tree?.entries.filter(({ kind }) => kind !== "folder") ?? [];
  const [link, large] = [files.find(({ kind }) => kind === "link"), files.find(({ size }) => size >= LARGEST_BYTES)];
  if (files.length > MOST_FILES) return `it has more than ${MOST_FILES} files`;
  if (link) return `${link.path} is a link`;
  return large && `${large.path || "it"} has 500 kB or more`;
}

/** Mounted files reach the nodes as Swarm's configs, within their limits. */
export function assertSendable(model: Model, { mounts }: LocalFiles): void {
  const faults = [
    ...Object.entries(model.services).flatMap(([name, service]) =>
      (service.volumes ?? []).flatMap(({ type, source = "" }, index) => {
        const obstacle = type === "bind" ? obstacleToSending(mounts[source]) : undefined;
        const reason = `mounts ${source}, which Swarm cannot send, as ${obstacle}. Put it into the image.`;
        return faultIf(obstacle, ["services", name, "volumes", index], reason);
      }),
    ),
    ...(["secrets", "configs"] as const).flatMap((kind) =>
      Object.entries(model[kind]).flatMap(([name, source]) => {
        const [root] = mounts[source.file ?? ""]?.entries ?? [];
        const isFolder = source.file !== undefined && !hasUnknown(source.file) && (root?.kind ?? "folder") === "folder";
        const isLarge = (bytesOf(source)?.length ?? root?.size ?? 0) >= LARGEST_BYTES;
        return faultIf(isFolder || isLarge, [kind, name], "is no file of under 500 kB. Put it into the image.");
      }),
    ),
  ];
  if (faults.length > 0) throw new InputError(faults);
}

/** Says where Swarm does something else than the files ask. */
export function warnOfDifferences(model: Model, report: Reporter): void {
  for (const [name, service] of Object.entries(model.services)) {
    const action = asProperties(deployOf(service).update_config).failure_action;
    const { interval, start_period, disable, test } = asProperties(service.healthcheck);
    const isFirstCheckLate = /\d(h|m(?!s))/.test(String(interval)) && !start_period;
    const differences = {
      [`Swarm waits ${String(interval)} for each replica's first healthcheck. Give that a start_period, or allow for it in timeoutSeconds`]:
        isFirstCheckLate && !disable && asList(test)[0] !== "NONE",
      "deploy.update_config.failure_action is not applied: Berth rolls the whole release back":
        action !== undefined && action !== "pause",
      "deploy.update_config is not applied to a job": isJob(model, name) && deployOf(service).update_config,
      "depends_on's restart is not applied by Swarm": Object.values(service.depends_on ?? {}).some((on) => on.restart),
      "Swarm does not relabel mounts for SELinux": service.volumes?.some(({ bind }) => bind?.selinux),
      "Swarm does not apply bind.recursive": service.volumes?.some(({ bind }) => bind?.recursive),
      "a global service has one replica on each node":
        modeOf(model, name).startsWith("global") && replicasOf(service) !== 1,
    };
    for (const [text, applies] of Object.entries(differences)) if (applies) report.warn(`${name}: ${text}.`);
  }
  for (const [name, { driver, external }] of Object.entries(model.networks)) {
    if (driver !== "bridge" || external) continue;
    report.warn(`networks.${name}: a bridge does not join containers on different nodes. Drop the driver.`);
  }
}
