// A service's settings in Berth's terms, and the edits that take the live ones to the wanted ones.
import { isProperties, mapValues, valueAt, type Properties } from "../common/json";
import { collide, portsAt, satisfies } from "./ports";

export type ContainerSpec = {
  image?: string;
  environment?: Record<string, string>;
  labels?: Record<string, string>;
  ports?: Record<string, string>;
  healthCheck?: Record<string, string | number>;
};

export type Spec = ContainerSpec & {
  scale?: number;
  sidekicks?: Record<string, ContainerSpec>;
};

export type Value = string | number;

/** Sets one value. Without `to` it removes that value, or a whole sidekick or health check. */
export interface Edit {
  readonly path: readonly string[];
  readonly from?: Value;
  readonly to?: Value;
}

/** Stands for a variable that takes its value from elsewhere. Berth sets none of those, so it removes none. */
export const REFERENCED = "(from a Secret, ConfigMap or field)";

const MAPS = ["environment", "labels", "ports", "healthCheck"] as const;

function own<Item>(record: Record<string, Item> | undefined, key: string): Item | undefined {
  return record && Object.hasOwn(record, key) ? record[key] : undefined;
}

/** The live values of what `managed` names. Everything else belongs to whoever set it. */
export function project(live: Spec, managed: Spec): Spec {
  const walk = (actual: Properties, named: Properties, isPorts: boolean): Properties =>
    Object.fromEntries(
      Object.entries(named).flatMap(([key, wanted]): [string, unknown][] => {
        const value = own(actual, key);
        if (value === undefined || wanted === undefined) return [];
        if (isProperties(value) && isProperties(wanted)) return [[key, walk(value, wanted, key === "ports")]];
        return [[key, isPorts && satisfies(value as string, wanted as string) ? wanted : value]];
      }),
    );
  return walk(live, managed, false);
}

export function merge<Tree extends Properties>(base: Tree, over: Tree): Tree {
  const merged = mapValues(over, (value, key) => {
    const below = own(base, key);
    return isProperties(value) && isProperties(below) ? merge(below, value) : value;
  });
  return { ...base, ...merged };
}

/** The live ports that hold a public port which the program gives to another. */
function displacedPorts(live: ContainerSpec, wanted: ContainerSpec): string[] {
  const taken = Object.entries(wanted.ports ?? {}).flatMap(([key, bindings]) => portsAt(key, bindings));
  return Object.entries(live.ports ?? {})
    .filter(([key, bindings]) => portsAt(key, bindings).some((port) => taken.some((other) => collide(port, other))))
    .map(([key]) => key);
}

function containerEdits(live: ContainerSpec, wanted: ContainerSpec, managed: ContainerSpec, at: string[]): Edit[] {
  const known = project(live, wanted);
  const edits: Edit[] = [];
  if (wanted.image !== undefined && wanted.image !== live.image) {
    edits.push({ path: [...at, "image"], from: live.image, to: wanted.image });
  }
  for (const map of MAPS) {
    // Dropping a whole health check is not the dropping of each of its fields.
    if (map === "healthCheck" && !wanted.healthCheck) continue;
    const displaced = map === "ports" ? displacedPorts(live, wanted) : [];
    for (const key of new Set([...Object.keys({ ...wanted[map], ...managed[map] }), ...displaced])) {
      const [from, to] = [own<Value>(live[map], key), own<Value>(wanted[map], key)];
      const stays = from === undefined || from === REFERENCED || (map === "healthCheck" && key === "port");
      const isMet = to === undefined ? stays : own<Value>(known[map], key) === to;
      if (!isMet) edits.push({ path: [...at, map, key], from, to });
    }
  }
  return edits;
}

/** The sidekicks and health checks in a spec. Each is removed with its last mention only if Berth added it. */
function partsOf(spec: Spec): string[][] {
  const sidekicks = Object.entries(spec.sidekicks ?? {}).flatMap(([name, { healthCheck }]) => [
    ["sidekicks", name],
    ...(healthCheck ? [["sidekicks", name, "healthCheck"]] : []),
  ]);
  return [...(spec.healthCheck ? [["healthCheck"]] : []), ...sidekicks];
}

/** The parts that Berth will have added once `wanted` is live. `added` are those that it has added so far. */
export function addedParts(live: Spec, wanted: Spec, added: readonly string[]): string[] {
  return partsOf(wanted)
    .filter((path) => valueAt(live, path) === undefined || added.includes(path.join("/")))
    .map((path) => path.join("/"));
}

/** `managed` is what the last release named: a variable, label or port that the program has dropped since is removed. */
export function editsOf(live: Spec, wanted: Spec, managed: Spec, added: readonly string[]): Edit[] {
  const dropped = partsOf(live).filter((path) => added.includes(path.join("/")) && valueAt(wanted, path) === undefined);
  const isInDropped = (path: string[]): boolean => dropped.some((other) => other.join() === path.slice(0, -1).join());
  return [
    ...containerEdits(live, wanted, managed, []),
    ...Object.entries(wanted.sidekicks ?? {}).flatMap(([name, sidekick]) =>
      containerEdits(own(live.sidekicks, name) ?? {}, sidekick, own(managed.sidekicks, name) ?? {}, [
        "sidekicks",
        name,
      ]),
    ),
    ...dropped.filter((path) => !isInDropped(path)).map((path) => ({ path })),
    ...(wanted.scale !== undefined && wanted.scale !== live.scale
      ? [{ path: ["scale"], from: live.scale, to: wanted.scale }]
      : []),
  ];
}

export function scaleIn(edits: readonly Edit[]): number | undefined {
  return edits.find(({ path }) => path[0] === "scale")?.to as number | undefined;
}

/** Whether the edits need new containers. */
export function isUpgrade(edits: readonly Edit[]): boolean {
  return edits.some(({ path }) => path[0] !== "scale");
}

/** The edits by sidekick, with paths from there. An empty path removes the sidekick. */
export function sidekickEdits(edits: readonly Edit[]): Map<string, Edit[]> {
  const byName = new Map<string, Edit[]>();
  for (const edit of edits) {
    const [top, name = "", ...path] = edit.path;
    if (top === "sidekicks") byName.set(name, [...(byName.get(name) ?? []), { ...edit, path }]);
  }
  return byName;
}

/** A map with the edits below `name` applied. */
export function edited<Item>(
  map: Record<string, Item> | null | undefined,
  name: string,
  edits: readonly Edit[],
): Record<string, Item | Value> {
  const entries = new Map<string, Item | Value>(Object.entries(map ?? {}));
  for (const { path, to } of edits) {
    if (path[0] !== name) continue;
    if (path[1] === undefined) entries.clear();
    else if (to === undefined) entries.delete(path[1]);
    else entries.set(path[1], to);
  }
  return Object.fromEntries(entries);
}

export function touches(edits: readonly Edit[], name: string): boolean {
  return edits.some(({ path }) => path[0] === name);
}
