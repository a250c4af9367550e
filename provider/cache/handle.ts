// How one resource names another's files: the same text on every machine, whether or not the cache has them.
import { posix } from "node:path";

export const KINDS = ["download", "extraction", "step"] as const;
export type Kind = (typeof KINDS)[number];

/** A download's hash is that of its bytes. Any other is that of what it is made from. */
export type CacheId = `${Kind}/${string}`;

export interface Handle {
  readonly id: CacheId;
  /** A part of the files, or the name of a download. */
  readonly path: string;
}

export const ID_PATTERN = `(?:${KINDS.join("|")})/[0-9a-f]{64}`;

export function formatHandle({ id, path }: Handle): string {
  return `berth:${id}${path === "" ? "" : `/${path}`}`;
}

export function parseHandle(text: string): Handle | undefined {
  const [, id, path = ""] = new RegExp(`^berth:(${ID_PATTERN})(?:/(.*))?$`, "s").exec(text) ?? [];
  return id === undefined ? undefined : { id: id as CacheId, path: tidyPath(path) };
}

export function isDownload({ id }: Handle): boolean {
  return id.startsWith("download/");
}

/** A relative path with no `.`, and no slash at either end. The top is "". */
export function tidyPath(path: string): string {
  return posix.normalize(`./${path}`).replace(/^\.(?:\/|$)|\/$/g, "");
}

export function leadsOut(path: string): boolean {
  return path.startsWith("/") || /^\.\.(?:\/|$)/.test(tidyPath(path));
}
