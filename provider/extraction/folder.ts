// The folder that an archive is unpacked into. Links are made last, so nothing is ever written through one.
import { createHash } from "node:crypto";
import { chmodSync, closeSync, copyFileSync, mkdirSync, openSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { followLinks } from "../cache/links";
import { compareText } from "../common/json";
import { foldersAbove, linkEntry, type Entry } from "../host/tree";
import { Refusal } from "./member";

/** On this machine the owner can always read, and nothing is setuid. The entry keeps the true mode for the image. */
function localMode(kind: Entry["kind"], mode: number): number {
  return (mode & 0o777) | (kind === "folder" ? 0o700 : 0o400);
}

export class Folder {
  private readonly entries = new Map<string, Entry>();
  private readonly links = new Map<string, string>();

  constructor(private readonly root: string) {
    this.addFolder("", 0o755);
  }

  get(path: string): Entry | undefined {
    return this.entries.get(path);
  }

  private record(entry: Entry & { mode: number }): void {
    chmodSync(join(this.root, entry.path), localMode(entry.kind, entry.mode));
    this.entries.set(entry.path, entry);
  }

  /** Makes the folders above `path`, and removes an earlier entry of that name, as tar does. */
  private makeRoom(path: string): void {
    for (const above of foldersAbove(path)) {
      const kind = this.entries.get(above)?.kind;
      if (kind === undefined) this.addFolder(above, 0o755);
      else if (kind !== "folder") throw new Refusal(`holds ${path} below ${above}, which is a ${kind}. Exclude one.`);
    }
    const earlier = this.entries.get(path)?.kind;
    if (earlier === "folder") throw new Refusal(`holds ${path} both as a folder and as something else. Exclude it.`);
    if (earlier !== undefined && !this.links.delete(path)) rmSync(join(this.root, path));
    this.entries.delete(path);
  }

  addFolder(path: string, mode: number): void {
    if (this.entries.get(path)?.kind !== "folder") {
      this.makeRoom(path);
      mkdirSync(join(this.root, path));
    }
    this.record({ path, kind: "folder", hash: "", size: 0, mode });
  }

  async addFile(path: string, mode: number, bytes: AsyncIterable<Buffer>, signal: AbortSignal): Promise<void> {
    this.makeRoom(path);
    const hash = createHash("sha256");
    let size = 0;
    const file = openSync(join(this.root, path), "wx", 0o600);
    try {
      for await (const chunk of bytes) {
        signal.throwIfAborted();
        writeFileSync(file, chunk);
        hash.update(chunk);
        size += chunk.length;
      }
    } finally {
      closeSync(file);
    }
    this.record({ path, kind: mode & 0o100 ? "executable" : "file", hash: hash.digest("hex"), size, mode });
  }

  addCopy(path: string, original: Entry): void {
    if (path === original.path) return;
    if (original.kind === "link") return this.addLink(path, this.links.get(original.path) ?? "");
    this.makeRoom(path);
    copyFileSync(join(this.root, original.path), join(this.root, path));
    this.record({ ...original, path, mode: original.mode ?? 0o644 });
  }

  addLink(path: string, target: string): void {
    this.makeRoom(path);
    this.links.set(path, target);
    this.entries.set(path, linkEntry(path, target));
  }

  /** Gives the entries, each folder before its contents. */
  finish(allowsOutsideLinks: boolean): Entry[] {
    for (const [path, target] of this.links) {
      if (!allowsOutsideLinks && followLinks(path, (at) => this.links.get(at)) === undefined) {
        throw new Refusal(
          `holds ${path}, a link to ${target} outside the folder. Exclude it, or set allowOutsideLinks.`,
        );
      }
      symlinkSync(target, join(this.root, path));
    }
    return [...this.entries.values()].sort((a, b) => compareText(a.path, b.path));
  }
}
