// Between launch configs and specs. An upgrade replaces a whole config, so edits are applied to the live one.
import { digestOf, filterValues, mapValues, omit } from "../common/json";
import { MARK_KEY, type Mark } from "../workload/mark";
import { formatPort, parsePort, portsAt, toPortMap } from "../workload/ports";
import { edited, sidekickEdits, touches, type ContainerSpec, type Edit, type Spec, type Value } from "../workload/spec";
import type { Configs, LaunchConfig, Service } from "./api";

const IMAGE_PREFIX = "docker:";
const NO_IMAGE = "rancher/none";

export interface RancherMark extends Mark {
  /** The version that was upgraded. It tells the upgrade from a later one by hand, which copies the label. */
  readonly from?: string;
  /** Digests of the images as they were asked for. */
  readonly images?: readonly string[];
}

function imageDigest(image: string): string {
  return digestOf(image).slice(0, 12);
}

/** Rancher puts its default registry before an image that names none, which is no change. */
function imageOf({ imageUuid }: LaunchConfig, mark: RancherMark | undefined): string | undefined {
  const parts = imageUuid?.replace(new RegExp(`^${IMAGE_PREFIX}`), "").split("/") ?? [];
  const tails = parts.map((_, index) => parts.slice(index).join("/"));
  const hasRegistry = /[.:]|^localhost$/.test(parts[0] ?? "");
  return (hasRegistry ? tails.find((tail) => mark?.images?.includes(imageDigest(tail))) : undefined) ?? tails[0];
}

function portMapOf({ ports }: LaunchConfig): Record<string, string> {
  return toPortMap(
    (ports ?? []).flatMap((port) => parsePort(port) ?? []),
    "any",
  );
}

function containerSpecOf(config: LaunchConfig, mark: RancherMark | undefined): ContainerSpec {
  const isValue = (value: unknown): boolean => typeof value === "string" || typeof value === "number";
  return {
    image: imageOf(config, mark),
    environment: mapValues(config.environment ?? {}, (value) => String(value ?? "")),
    labels: mapValues(omit(config.labels ?? {}, [MARK_KEY]), String),
    ports: portMapOf(config),
    healthCheck: config.healthCheck ? (filterValues(config.healthCheck, isValue) as Record<string, Value>) : undefined,
  };
}

export function specOf(service: Configs & Pick<Service, "scale">, mark: RancherMark | undefined): Spec {
  const sidekicks = (service.secondaryLaunchConfigs ?? []).map((config) => [
    config.name,
    containerSpecOf(config, mark),
  ]);
  return {
    ...containerSpecOf(service.launchConfig ?? {}, mark),
    scale: service.scale ?? undefined,
    sidekicks: Object.fromEntries(sidekicks) as Spec["sidekicks"],
  };
}

function withEdits(config: LaunchConfig, edits: readonly Edit[]): LaunchConfig {
  const image = edits.find(({ path }) => path[0] === "image")?.to;
  const result = { ...config, ...(image !== undefined && { imageUuid: `${IMAGE_PREFIX}${image}` }) };
  for (const map of ["environment", "labels"] as const) {
    if (touches(edits, map)) result[map] = mapValues(edited(config[map], map, edits), String);
  }
  if (touches(edits, "ports")) {
    const ports = Object.entries(edited(portMapOf(config), "ports", edits));
    const unread = (config.ports ?? []).filter((port) => !parsePort(port));
    result.ports = [...ports.flatMap(([key, bindings]) => portsAt(key, String(bindings)).map(formatPort)), ...unread];
  }
  if (touches(edits, "healthCheck")) {
    const check = edited(config.healthCheck, "healthCheck", edits);
    result.healthCheck = Object.keys(check).length > 0 ? check : null;
  }
  return result;
}

/** The primary config with the mark in it, and just those sidekicks that change: Rancher keeps the others. */
export function editedConfigs(
  live: Configs,
  liveMark: RancherMark | undefined,
  edits: readonly Edit[],
  mark: Mark,
): Configs {
  const before = specOf(live, liveMark);
  const secondaryLaunchConfigs = [...sidekickEdits(edits)].map(([name, own]) => {
    if (own.some(({ path }) => path.length === 0)) return { name, imageUuid: NO_IMAGE };
    return withEdits(live.secondaryLaunchConfigs?.find((config) => config.name === name) ?? { name }, own);
  });
  const imageEdits = edits.filter(({ path }) => path.at(-1) === "image" && [1, 3].includes(path.length));
  const kept = [before, ...Object.values(before.sidekicks ?? {})]
    .flatMap(({ image }) => image ?? [])
    .filter((image) => !imageEdits.some(({ from }) => from === image));
  const images = [...new Set([...kept, ...imageEdits.map(({ to }) => String(to))].map(imageDigest))];
  const primary = withEdits(live.launchConfig ?? {}, edits);
  const full: RancherMark = { ...mark, from: live.launchConfig?.version, images };
  return {
    launchConfig: { ...primary, labels: { ...primary.labels, [MARK_KEY]: JSON.stringify(full) } },
    secondaryLaunchConfigs,
  };
}

/** The configs of an upgrade that takes `live` back to `original`. */
export function revertedConfigs(live: Configs, original: Configs): Configs {
  const sidekicks = original.secondaryLaunchConfigs ?? [];
  const added = (live.secondaryLaunchConfigs ?? []).filter(
    ({ name }) => !sidekicks.some((other) => other.name === name),
  );
  return {
    launchConfig: original.launchConfig,
    secondaryLaunchConfigs: [...sidekicks, ...added.map(({ name }) => ({ name, imageUuid: NO_IMAGE }))],
  };
}

export function versionOf({ launchConfig, secondaryLaunchConfigs }: Configs): string {
  const sidekicks = (secondaryLaunchConfigs ?? []).map(({ name, version }) => `${name}=${version}`);
  return [launchConfig?.version, ...sidekicks.sort()].join();
}
