// The cache on disk. An entry is made in a folder of its own and then renamed into place, so it is whole or absent.
import { lstatSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, readlinkSync, statSync } from "node:fs";
import { mkdir, rename, rm, utimes, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { messageOf } from "../common/errors";
import { acquire } from "../common/lock";
import type { Step } from "../common/step";
import { sh } from "../host/script";
import { BOOTSTRAP, runScript } from "../host/shell";
import { hashFile, linkEntry, treeOf, type Entry, type Tree } from "../host/tree";
import type { CacheId } from "./handle";

const FORMAT = 1;
const KEPT_MILLISECONDS = 30 * 86_400_000;

/** What `entry.json` says of the `content` beside it. */
export interface Listing {
  readonly entries: readonly Entry[];
  /** Of an extraction: the bytes of the files that were left out. */
  readonly skippedSize?: number;
}

export interface Cached extends Listing {
  readonly tree: Tree;
}

export interface Workspace {
  /** Where to put the file or folder that becomes the entry. */
  readonly content: string;
  /** A private folder for anything else. */
  readonly scratch: string;
  /** The scratch folders of earlier attempts. */
  readonly leftovers: readonly string[];
  /** Leaves the scratch folder for the next attempt. */
  keep(): void;
}

/** Also takes folders that a tool has made read-only, as Go does with its modules. */
async function removeTree(path: string): Promise<void> {
  await rm(path, { recursive: true, force: true }).catch(() =>
    runScript(BOOTSTRAP, "/", sh`chmod -R u+rwX ${path}; rm -rf ${path}`, { signal: AbortSignal.timeout(120_000) }),
  );
}

async function isIntact(root: string, entry: Entry): Promise<boolean> {
  const path = join(root, entry.path);
  const stats = lstatSync(path);
  if (entry.kind === "folder") return stats.isDirectory();
  if (entry.kind === "link") return linkEntry("", readlinkSync(path)).hash === entry.hash;
  return stats.isFile() && stats.size === entry.size && (await hashFile(path, stats.size)) === entry.hash;
}

export class Store {
  readonly root: string;

  constructor(cacheFolder: string) {
    this.root = join(cacheFolder, `v${FORMAT}`);
  }

  contentOf(id: CacheId): string {
    return join(this.root, id, "content");
  }

  /** Gives nothing for an entry that is missing or damaged. */
  async find(id: CacheId): Promise<Cached | undefined> {
    const file = join(this.root, id, "entry.json");
    try {
      const { format, ...listing } = JSON.parse(readFileSync(file, "utf8")) as Listing & { format: unknown };
      if (format !== FORMAT) return undefined;
      for (const entry of listing.entries) if (!(await isIntact(this.contentOf(id), entry))) return undefined;
      await utimes(dirname(file), new Date(), new Date()).catch(() => undefined);
      return { ...listing, tree: treeOf(this.contentOf(id), listing.entries) };
    } catch {
      return undefined;
    }
  }

  /** Runs `work` while no other run on this cache works on `key`. */
  async exclusively<T>(key: string, step: Step, work: (workspace: Workspace) => Promise<T>): Promise<T> {
    const folder = join(this.root, "work");
    try {
      for (const path of [this.root, folder]) mkdirSync(path, { recursive: true, mode: 0o700 });
    } catch (error) {
      throw new Error(`The cache cannot be written: ${messageOf(error)}. Set BERTH_CACHE_DIR to another folder.`, {
        cause: error,
      });
    }
    let isSaid = false;
    const onWait = (): void => {
      if (!isSaid) step.report.status("waiting for another run, which makes the same files");
      isSaid = true;
    };
    const release = await acquire({ folder: join(this.root, "locks"), name: key, signal: step.signal, onWait });
    const unwanted: string[] = [];
    try {
      const leftovers = readdirSync(folder).flatMap((name) => (name.startsWith(`${key}.`) ? [join(folder, name)] : []));
      const scratch = mkdtempSync(join(folder, `${key}.`));
      unwanted.push(scratch, ...leftovers);
      mkdirSync(join(scratch, "entry"));
      const keep = (): void => void unwanted.splice(0, Infinity, ...leftovers);
      return await work({ content: join(scratch, "entry/content"), scratch, leftovers, keep });
    } finally {
      await Promise.all(unwanted.map(removeTree)).finally(release);
    }
  }

  /** Makes the workspace's content the entry `id`, unless a sound one has come meanwhile. */
  async commit(id: CacheId, { content, scratch }: Workspace, listing: Listing): Promise<Cached> {
    const place = join(this.root, id);
    await writeFile(join(dirname(content), "entry.json"), JSON.stringify({ format: FORMAT, ...listing }));
    await mkdir(dirname(place), { recursive: true });
    try {
      await rename(dirname(content), place);
    } catch {
      const present = await this.find(id);
      if (present) return present;
      await rename(place, join(scratch, "damaged"));
      await rename(dirname(content), place);
    }
    await this.prune(scratch);
    return { ...listing, tree: treeOf(this.contentOf(id), listing.entries) };
  }

  /** Moves what has long been unused into `bin`. Downloads stay: their servers may not. */
  private async prune(bin: string): Promise<void> {
    for (const kind of ["extraction", "step", "work"]) {
      const folder = join(this.root, kind);
      for (const name of statSync(folder, { throwIfNoEntry: false }) ? readdirSync(folder) : []) {
        const usedAt = statSync(join(folder, name), { throwIfNoEntry: false })?.mtimeMs ?? Date.now();
        if (Date.now() - usedAt < KEPT_MILLISECONDS) continue;
        await rename(join(folder, name), join(bin, `${kind}-${name}`)).catch(() => undefined);
      }
    }
  }
}
