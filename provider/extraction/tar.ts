import { createReadStream } from "node:fs";
import { pipeline } from "node:stream";
import { createGunzip } from "node:zlib";
import { extract, type Header } from "tar-stream";
import { Refusal, type Budget, type Member } from "./member";

const KINDS: Record<string, Member["kind"]> = {
  file: "file",
  "contiguous-file": "file",
  directory: "folder",
  symlink: "link",
  link: "hard link",
  "character-device": "special",
  "block-device": "special",
  fifo: "special",
};

function kindOf({ type, name, pax }: Header): Member["kind"] {
  const kind = KINDS[type];
  if (kind && !Object.keys(pax ?? {}).some((key) => key.startsWith("GNU.sparse."))) return kind;
  throw new Refusal(`holds ${name} as a sparse file, or in another form that Berth cannot read. Pack it without -S.`);
}

export async function* tarMembers(file: string, isGzipped: boolean, budget: Budget): AsyncGenerator<Member> {
  // The option, which the library's types lack, lets in the oldest tar format.
  const reader = extract({ allowUnknownFormat: true } as Parameters<typeof extract>[0]);
  const input = createReadStream(file);
  pipeline([input, ...(isGzipped ? [createGunzip({ chunkSize: 1 << 16 })] : []), reader], () => undefined);
  try {
    for await (const entry of reader) {
      entry.on("error", () => undefined);
      const { name, mode, size, linkname } = entry.header;
      budget.spend(1, size);
      const bytes = (): AsyncIterable<Buffer> => entry as AsyncIterable<Buffer>;
      yield { name, kind: kindOf(entry.header), mode: mode & 0o7777, size, target: linkname ?? "", bytes };
      entry.resume();
    }
  } finally {
    input.destroy();
  }
}
