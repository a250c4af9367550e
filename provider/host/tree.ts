import { createHash } from "node:crypto";
import { createReadStream, lstatSync, readdirSync, readFileSync, readlinkSync, realpathSync } from "node:fs";
import { posix } from "node:path";
import { setImmediate as yieldToOthers } from "node:timers/promises";
import { compareText } from "../common/json";
import { KnownHashes } from "./known-hashes";

/** What counts of a file: not its times, its owner or its other mode bits, which differ between checkouts. */
export interface Entry {
  /** Below the tree's root; "" is the root itself. */
  readonly path: string;
  readonly kind: "folder" | "file" | "executable" | "link";
  /** SHA-256 of a file's bytes or of a link's target. */
  readonly hash: string;
  readonly size: number;
  /** Only for what came out of an archive, whose modes are content. */
  readonly mode?: number;
}

/** A file or folder on the deploying machine, as it was when the plan was made. */
export interface Tree {
  readonly root: string;
  /** Each folder comes before its contents. */
  readonly entries: readonly Entry[];
  readonly digest: string;
  /** The files that only their owner could read in a scan. */
  readonly privateFiles?: readonly string[];
}

export interface Filter {
  excludes(path: string): boolean;
  /** Whether something inside an excluded folder may be included again. */
  looksInside(path: string): boolean;
}

const MOST_ENTRIES = 500_000;
const STREAM_FROM_BYTES = 1 << 20;

export async function hashFile(path: string, size: number): Promise<string> {
  const hash = createHash("sha256");
  if (size < STREAM_FROM_BYTES) hash.update(readFileSync(path));
  else for await (const chunk of createReadStream(path)) hash.update(chunk as Buffer);
  return hash.digest("hex");
}

export function linkEntry(path: string, target: string): Entry {
  return { path, kind: "link", hash: createHash("sha256").update(target).digest("hex"), size: 0 };
}

export function treeOf(root: string, entries: readonly Entry[]): Tree {
  const json = JSON.stringify(entries.map((entry) => [entry.path, entry.kind, entry.hash]));
  return { root, entries, digest: createHash("sha256").update(json).digest("hex") };
}

export function modeOf({ mode, kind }: Entry): number {
  return mode ?? (kind === "file" ? 0o644 : 0o755);
}

export function sizeOf(entries: readonly Entry[]): number {
  return entries.reduce((sum, { size }) => sum + size, 0);
}

/** The folders above a path, outermost first, without the root. */
export function foldersAbove(path: string): string[] {
  return [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index));
}

/** Describes `path`, following it if it is a link. Excluded files are never opened. */
export async function scanTree(path: string, filter?: Filter): Promise<Tree> {
  const root = realpathSync(path);
  const entries: Entry[] = [];
  const privateFiles: string[] = [];
  const known = new KnownHashes(root);

  async function visitFolder(relative: string, excluded: boolean): Promise<void> {
    const before = entries.push({ path: relative, kind: "folder", hash: "", size: 0 });
    await yieldToOthers();
    const children = readdirSync(posix.join(root, relative), { withFileTypes: true });
    for (const child of children.sort((a, b) => compareText(a.name, b.name))) {
      const childPath = relative === "" ? child.name : `${relative}/${child.name}`;
      const looksInside = (): boolean => child.isDirectory() && filter?.looksInside(childPath) === true;
      const work = !filter?.excludes(childPath) ? visit(childPath) : looksInside() && visitFolder(childPath, true);
      if (work) await work;
    }
    if (excluded && entries.length === before) entries.pop();
  }

  /** Gives a promise only where there is something to wait for, as most of a scan's time would go into making them. */
  function visit(relative: string): Promise<unknown> | undefined {
    if (entries.length >= MOST_ENTRIES) throw new Error(`it holds more than ${MOST_ENTRIES} files`);
    const absolute = relative === "" ? root : `${root}/${relative}`;
    const stats = lstatSync(absolute);
    if (stats.isDirectory()) return visitFolder(relative, false);
    if (stats.isSymbolicLink()) entries.push(linkEntry(relative, readlinkSync(absolute)));
    if (!stats.isFile()) return undefined;
    if ((stats.mode & 0o044) === 0) privateFiles.push(relative);
    const kind = stats.mode & 0o100 ? "executable" : "file";
    const add = (hash: string): void => void entries.push({ path: relative, kind, hash, size: stats.size });
    const hash = known.get(stats);
    if (hash === undefined) return hashFile(absolute, stats.size).then((read) => add(known.add(stats, read)));
    add(hash);
    return undefined;
  }

  await visit("");
  known.save();
  return { ...treeOf(root, entries), ...(privateFiles.length > 0 && { privateFiles }) };
}
