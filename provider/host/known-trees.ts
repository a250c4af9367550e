// A large folder as it was last scanned. GNU find tells that nothing in it has changed in a third of the time that Node
// needs to ask for each file. Losing this, or having another find, costs only time, so no failure here is one.
import { spawn } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { readFileSync, realpathSync } from "node:fs";
import { digestOf } from "../common/json";
import { keptFile, SETTLED_MILLISECONDS, tryToKeep } from "./known-hashes";
import { scanTree, type Entry, type Filter, type Tree } from "./tree";

const LEAST_ENTRIES = 2000;
const FINDS_AT_ONCE = 2;
/** A folder's own times would change with all that is ignored in it, as in `.git`. */
const STAMPS = ["-type", "d", "-printf", "%p\\0", "-o", "-printf", "%y %m %D %i %s %T@ %C@ %p\\0"];

interface Listing {
  readonly folders: readonly string[];
  readonly stamps: string;
  readonly digest: string;
  /** Of the entries, which follow on a line of their own. */
  readonly checksum: string;
}

function checksumOf(json: string | Buffer): string {
  return createHash("sha256").update(json).digest("hex");
}

/** Gives a digest of what `expression` prints for the folders and their children, or "" where that is nothing. */
async function find(root: string, folders: readonly string[], expression: readonly string[]): Promise<string> {
  const size = Math.ceil(folders.length / FINDS_AT_ONCE);
  const parts = Array.from({ length: Math.ceil(folders.length / size) }, async (_, index) => {
    const paths = folders.slice(index * size, (index + 1) * size).map((folder) => `./${folder}`);
    const child = spawn("find", [...paths, "-maxdepth", "1", ...expression], {
      cwd: root,
      stdio: ["ignore", "pipe", "ignore"],
    });
    let hash: ReturnType<typeof createHash> | undefined;
    child.stdout.on("data", (chunk: Buffer) => (hash ??= createHash("sha256")).update(chunk));
    if ((await once(child, "close"))[0] !== 0) throw new Error("find failed");
    return hash?.digest("hex") ?? "";
  });
  return (await Promise.all(parts)).join("");
}

async function recall(root: string, file: string): Promise<Tree | undefined> {
  const stored = readFileSync(file);
  const lineEnd = stored.indexOf("\n");
  const { folders, stamps, digest, checksum } = JSON.parse(stored.toString("utf8", 0, lineEnd)) as Listing;
  const [json, finding] = [stored.subarray(lineEnd + 1), find(root, folders, STAMPS)];
  const isWhole = checksumOf(json) === checksum;
  if ((await finding) !== stamps || !isWhole) return undefined;
  let entries: readonly Entry[] | undefined;
  return {
    root,
    digest,
    // Only a build needs them.
    get entries() {
      return (entries ??= JSON.parse(json.toString()) as Entry[]);
    },
  };
}

async function remember(tree: Tree, folders: readonly string[], startedAt: number, file: string): Promise<void> {
  const [json, stamps] = [JSON.stringify(tree.entries), await find(tree.root, folders, STAMPS)];
  const listing: Listing = { folders, stamps, digest: tree.digest, checksum: checksumOf(json) };
  // The stamps are those of what was scanned only if nothing has changed since before the scan.
  const settled = `@${Math.floor((startedAt - SETTLED_MILLISECONDS) / 1000)}`;
  const recent = await find(tree.root, folders, ["-newerct", settled, "-o", "-newermt", settled]);
  if (recent === "") tryToKeep(file, `${JSON.stringify(listing)}\n${json}`);
}

/** As `scanTree`. `rules` must differ whenever the filter does. */
export async function scanOrRecall(path: string, filter: Filter, rules: unknown): Promise<Tree> {
  const [root, startedAt] = [realpathSync(path), Date.now()];
  const file = keptFile("trees-1", digestOf([root, rules]));
  const known = await recall(root, file).catch(() => undefined);
  if (known) return known;
  const searched: string[] = [];
  const tree = await scanTree(root, {
    excludes: (each) => filter.excludes(each),
    looksInside: (folder) => filter.looksInside(folder) && searched.push(folder) > 0,
  });
  if (tree.entries.length < LEAST_ENTRIES) return tree;
  const included = tree.entries.flatMap((entry) => (entry.kind === "folder" ? [entry.path] : []));
  await remember(tree, [...new Set([...included, ...searched])], startedAt, file).catch(() => undefined);
  return tree;
}
