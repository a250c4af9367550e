// Opens an archive by what it holds, whatever its name.
import { open } from "node:fs/promises";
import { Refusal, type Budget, type Member } from "./member";
import { tarMembers } from "./tar";
import { zipMembers } from "./zip";

const OTHER_FORMATS: Record<string, string> = {
  fd377a585a00: "xz",
  "425a68": "bzip2",
  "28b52ffd": "zstd",
  "377abcaf": "7z",
};

async function headOf(file: string): Promise<Buffer> {
  const handle = await open(file);
  const { buffer, bytesRead } = await handle.read(Buffer.alloc(512)).finally(() => handle.close());
  return buffer.subarray(0, bytesRead);
}

export async function* membersOf(file: string, budget: Budget): AsyncGenerator<Member> {
  const head = await headOf(file);
  const magic = head.toString("latin1", 257, 262) === "ustar" ? "tar" : head.toString("hex");
  const [, other] = Object.entries(OTHER_FORMATS).find(([start]) => magic.startsWith(start)) ?? [];
  if (other) throw new Refusal(`is compressed with ${other}. Use a tar, tar.gz or zip, or unpack it in a BuildStep.`);
  if (head.length === 0) throw new Refusal("is empty. Name a tar, tar.gz or zip file.");
  if (magic !== "tar" && /^\s*<(!doctype|html|\?xml)/i.test(head.toString())) {
    throw new Refusal("is a web page, not an archive. Its server may want a login or a licence cookie in headers.");
  }
  yield* /^504b0(304|506)/.test(magic) ? zipMembers(file, budget) : tarMembers(file, magic.startsWith("1f8b"), budget);
}
