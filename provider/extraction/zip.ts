import { isUtf8 } from "node:buffer";
import * as zlib from "node:zlib";
import { getFileNameLowLevel, openPromise, type Entry, type ZipFile } from "yauzl";
import { Refusal, type Budget, type Member } from "./member";

const [UNIX, MACOS] = [3, 19];
const [TYPE_BITS, FOLDER, LINK] = [0o170000, 0o040000, 0o120000];
const UTF8_FLAG = 0x800;
const LONGEST_LINK_BYTES = 4096;

/** Node has it from 20.15. */
const crc32 = (zlib as Partial<typeof zlib>).crc32;

/** Many tools write UTF-8 without saying so. */
function nameOf({ generalPurposeBitFlag: flags, fileNameRaw, extraFields }: Entry): string {
  return getFileNameLowLevel(isUtf8(fileNameRaw) ? flags | UTF8_FLAG : flags, fileNameRaw, extraFields, false);
}

async function* bytesOf(zip: ZipFile, entry: Entry): AsyncGenerator<Buffer> {
  if (!entry.canDecodeFileData()) {
    throw new Refusal(
      `holds ${nameOf(entry)} encrypted, or compressed with another method than deflate. Pack it anew.`,
    );
  }
  let checksum = 0;
  for await (const chunk of (await zip.openReadStreamPromise(entry)) as AsyncIterable<Buffer>) {
    checksum = crc32?.(chunk, checksum) ?? entry.crc32;
    yield chunk;
  }
  if (checksum !== entry.crc32) throw new Error(`the checksum of ${nameOf(entry)} is wrong`);
}

async function memberOf(zip: ZipFile, entry: Entry): Promise<Member> {
  const name = nameOf(entry);
  const unixMode = [UNIX, MACOS].includes(entry.versionMadeBy >> 8) ? entry.externalFileAttributes >>> 16 : 0;
  const type = unixMode & TYPE_BITS;
  const kind = name.endsWith("/") || type === FOLDER ? "folder" : type === LINK ? "link" : "file";
  const mode = unixMode & 0o7777 || (kind === "file" ? 0o644 : 0o755);
  const bytes = (): AsyncIterable<Buffer> => bytesOf(zip, entry);
  if (kind !== "link") return { name, kind, mode, size: entry.uncompressedSize, target: "", bytes };
  if (entry.uncompressedSize > LONGEST_LINK_BYTES) throw new Error(`the link ${name} is too long`);
  const chunks: Buffer[] = [];
  for await (const chunk of bytes()) chunks.push(chunk);
  return { name, kind, mode, size: 0, target: Buffer.concat(chunks).toString(), bytes };
}

/** A zip lists its entries apart, so one that is too large is refused before anything is unpacked. */
export async function* zipMembers(file: string, budget: Budget): AsyncGenerator<Member> {
  const zip = await openPromise(file, { decodeStrings: false, autoClose: false });
  try {
    budget.spend(zip.entryCount, 0);
    const entries: Entry[] = [];
    for await (const entry of zip.eachEntry()) {
      budget.spend(0, entry.uncompressedSize);
      entries.push(entry);
    }
    for (const entry of entries) yield await memberOf(zip, entry);
  } finally {
    zip.close();
  }
}
