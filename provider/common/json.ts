import { createHash } from "node:crypto";

/** An object of plain values, as Pulumi and Compose exchange them. */
export type Properties = Record<string, unknown>;
export type Path = readonly (string | number)[];

export function isProperties(value: unknown): value is Properties {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function asProperties(value: unknown): Properties {
  return isProperties(value) ? value : {};
}

/** Gives nothing for a text that is not JSON. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Reads the fields that may be one value or a list of them. */
export function asList(value: unknown): unknown[] {
  if (value === undefined || value === null) return [];
  return Array.isArray(value) ? value : [value];
}

export function mapValues<A, B>(record: Record<string, A>, change: (value: A, key: string) => B): Record<string, B> {
  return Object.fromEntries(Object.entries(record).map(([key, value]) => [key, change(value, key)]));
}

export function filterValues<A>(
  record: Record<string, A>,
  keep: (value: A, key: string) => boolean,
): Record<string, A> {
  return Object.fromEntries(Object.entries(record).filter(([key, value]) => keep(value, key)));
}

export function pick(record: Properties, keys: readonly string[]): Properties {
  return filterValues(record, (value, key) => keys.includes(key) && value !== undefined);
}

export function omit(record: Properties, keys: readonly string[]): Properties {
  return filterValues(record, (_, key) => !keys.includes(key));
}

/** Copies a value with every string in it changed. Keys stay as they are. */
export function mapStrings<T>(value: T, change: (text: string) => string): T {
  if (typeof value === "string") return change(value) as T;
  if (Array.isArray(value)) return value.map((item: unknown) => mapStrings(item, change)) as T;
  if (isProperties(value)) return mapValues(value, (item) => mapStrings(item, change)) as T;
  return value;
}

/** The strings, numbers and booleans in a value. */
export function leaves(value: unknown): (string | number | boolean)[] {
  if (typeof value === "string" || typeof value === "number" || typeof value === "boolean") return [value];
  return typeof value === "object" && value !== null ? Object.values(value).flatMap(leaves) : [];
}

export function valueAt(value: unknown, path: Path): unknown {
  return path.reduce((parent, key) => (Array.isArray(parent) ? parent[Number(key)] : asProperties(parent)[key]), value);
}

/** Orders by code unit, so that the result is the same in every locale. */
export function compareText(a: string, b: string): number {
  return a < b ? -1 : Number(a > b);
}

function canonicalJson(value: unknown): string {
  return JSON.stringify(value ?? null, (_, item: unknown) =>
    isProperties(item) ? Object.fromEntries(Object.entries(item).sort(([a], [b]) => compareText(a, b))) : item,
  );
}

export function same(a: unknown, b: unknown): boolean {
  return canonicalJson(a) === canonicalJson(b);
}

/** A SHA-256 that does not depend on the order of keys. */
export function digestOf(value: unknown): string {
  return createHash("sha256").update(canonicalJson(value)).digest("hex");
}

/** Writes a path as Pulumi does: `services.web.ports[0]`, `labels["a.b"]`. */
export function formatPath(path: Path): string {
  return path
    .map((key, index) => {
      if (typeof key === "number") return `[${key}]`;
      if (/^[A-Za-z_][\w-]*$/.test(key)) return index === 0 ? key : `.${key}`;
      return `["${key.replaceAll('"', '\\"')}"]`;
    })
    .join("");
}

/** Reads a path as Pulumi writes it. */
export function parsePath(written: string): Path {
  return [...written.matchAll(/\["((?:[^"\\]|\\.)*)"\]|\[(\d+)\]|([^.[\]]+)/gs)].map(([, quoted, index, key]) =>
    index === undefined ? (key ?? quoted?.replaceAll('\\"', '"') ?? "") : Number(index),
  );
}
