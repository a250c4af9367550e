import { createHash } from "node:crypto";
import { createReadStream, readlinkSync } from "node:fs";
import { posix } from "node:path";
import { pipeline as connect, type Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import { pack, type Pack } from "tar-stream";
import { sh, type Script } from "./script";
import { modeOf, type Entry, type Tree } from "./tree";

/** Files by their path in the archive: a tree from disk, or content from memory. */
export type ArchiveContents = Record<string, Tree | Buffer | string | { readonly text: string; readonly mode: number }>;

/** Passes a file's bytes on, and fails unless they are the ones that were planned. */
export async function* unchanged(path: string, entry: Entry): AsyncGenerator<Buffer> {
  const hash = createHash("sha256");
  let size = 0;
  for await (const chunk of createReadStream(path) as AsyncIterable<Buffer>) {
    if ((size += chunk.length) > entry.size) break;
    hash.update(chunk);
    yield chunk;
  }
  if (size !== entry.size || hash.digest("hex") !== entry.hash) {
    throw new Error(
      `${path} changed after the plan was made. Run again, or exclude the file if a tool keeps rewriting it.`,
    );
  }
}

async function addTree(archive: Pack, prefix: string, tree: Tree): Promise<void> {
  // Entries carry the present time: BuildKit takes a file of the same size and time for unchanged.
  for (const entry of tree.entries) {
    const name = posix.join(prefix, entry.path);
    const source = posix.join(tree.root, entry.path);
    const mode = modeOf(entry);
    if (entry.kind === "folder") archive.entry({ name, mode, type: "directory" });
    else if (entry.kind === "link") archive.entry({ name, mode, type: "symlink", linkname: readlinkSync(source) });
    else await pipeline(unchanged(source, entry), archive.entry({ name, mode, size: entry.size }));
  }
}

/** A gzipped tar stream, for `unpackInto` to read. */
export function archiveOf(contents: ArchiveContents): Readable {
  return packed(async (archive) => {
    for (const [name, content] of Object.entries(contents)) {
      if (typeof content === "string" || Buffer.isBuffer(content)) archive.entry({ name, mode: 0o600 }, content);
      else if ("text" in content) archive.entry({ name, mode: content.mode }, content.text);
      else await addTree(archive, name, content);
    }
  });
}

/** A gzipped tar stream of what `fill` adds. It fails if that does. */
export function packed(fill: (archive: Pack) => Promise<void>): Readable {
  const archive = pack();
  const compressed = createGzip({ level: 1 });
  connect(archive, compressed, () => undefined);
  // The reader attaches its own listener later; the stream must not throw for want of one before that.
  compressed.on("error", () => undefined);
  fill(archive).then(
    () => archive.finalize(),
    (error: Error) => compressed.destroy(error),
  );
  return compressed;
}

export function unpackInto(folder: Script | string): Script {
  return sh`(umask 022 && cd ${folder} && tar -xzpmf -)`;
}
