import { createHash } from "node:crypto";
import { createReadStream, lstatSync, readdirSync, readFileSync, readlinkSync, realpathSync } from "node:fs";
import { posix } from "node:path";
import { setImmediate as yieldToOthers } from "node:timers/promises";
import { compareText, digestOf } from "../common/json";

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
  return { root, entries, digest: digestOf(entries.map((entry) => [entry.path, entry.kind, entry.hash])) };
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

  async function visitFolder(relative: string, excluded: boolean): Promise<void> {
    const before = entries.push({ path: relative, kind: "folder", hash: "", size: 0 });
    await yieldToOthers();
    const children = readdirSync(posix.join(root, relative), { withFileTypes: true });
    for (const child of children.sort((a, b) => compareText(a.name, b.name))) {
      const childPath = posix.join(relative, child.name);
      if (!filter?.excludes(childPath)) await visit(childPath);
      else if (child.isDirectory() && filter.looksInside(childPath)) await visitFolder(childPath, true);
    }
    if (excluded && entries.length === before) entries.pop();
  }

  async function visit(relative: string): Promise<void> {
    if (entries.length >= MOST_ENTRIES) throw new Error(`it holds more than ${MOST_ENTRIES} files`);
    const absolute = posix.join(root, relative);
    const stats = lstatSync(absolute);
    if (stats.isDirectory()) {
      await visitFolder(relative, false);
    } else if (stats.isSymbolicLink()) {
      entries.push(linkEntry(relative, readlinkSync(absolute)));
    } else if (stats.isFile()) {
      const kind = stats.mode & 0o100 ? "executable" : "file";
      entries.push({ path: relative, kind, hash: await hashFile(absolute, stats.size), size: stats.size });
    }
  }

  await visit("");
  return treeOf(root, entries);
}
