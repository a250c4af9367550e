// The hashes of a large folder's files, from run to run. Losing them costs only time, so no failure here is one.
import { mkdirSync, readFileSync, renameSync, writeFileSync, type Stats } from "node:fs";
import { dirname, join } from "node:path";
import { cacheFolder } from "../common/cache-folder";
import { digestOf } from "../common/json";
import { findProjectDirectory } from "../common/project";

const LEAST_FILES = 200;
const LEAST_BYTES = 50e6;
/** A file that was changed this recently may change again within the same tick of its file system's clock. */
export const SETTLED_MILLISECONDS = 3000;

export function keptFile(kind: string, name: string): string {
  return join(cacheFolder(findProjectDirectory(process.cwd())), kind, name);
}

export function tryToKeep(file: string, content: string | Buffer): void {
  const draft = `${file}.${process.pid}`;
  try {
    mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
    writeFileSync(draft, content, { mode: 0o600 });
    renameSync(draft, file);
  } catch {
    // The cache may be read-only.
  }
}

/** A path is no part of it: the inode names the file. */
function stampOf({ dev, ino, size, mtimeMs, ctimeMs }: Stats): string {
  return `${dev} ${ino} ${size} ${mtimeMs} ${ctimeMs}`;
}

export class KnownHashes {
  private readonly file: string;
  private readonly startedAt = Date.now();
  private readonly before = new Map<string, string>();
  private readonly seen = new Map<string, string>();
  private bytesRead = 0;
  private filesRead = 0;

  constructor(root: string) {
    this.file = keptFile("hashes-1", digestOf(root));
    try {
      for (const line of readFileSync(this.file, "latin1").split("\n")) {
        this.before.set(line.slice(64), line.slice(0, 64));
      }
    } catch {
      // There are none yet.
    }
  }

  get(stats: Stats): string | undefined {
    const stamp = stampOf(stats);
    const hash = this.before.get(stamp);
    if (hash !== undefined) this.seen.set(stamp, hash);
    return hash;
  }

  add(stats: Stats, hash: string): string {
    if (stats.ino === 0 || Math.max(stats.ctimeMs, stats.mtimeMs) > this.startedAt - SETTLED_MILLISECONDS) return hash;
    this.seen.set(stampOf(stats), hash);
    this.filesRead++;
    this.bytesRead += stats.size;
    return hash;
  }

  save(): void {
    if (this.filesRead < LEAST_FILES && this.bytesRead < LEAST_BYTES) return;
    tryToKeep(this.file, [...this.seen].map(([stamp, hash]) => hash + stamp).join("\n"));
  }
}
