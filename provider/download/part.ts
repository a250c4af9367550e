import { createHash } from "node:crypto";
import { createReadStream, readFileSync, statSync, writeFileSync } from "node:fs";
import { open, type FileHandle } from "node:fs/promises";
import { join, relative } from "node:path";
import type { Workspace } from "../cache/store";

const VALIDATOR_FILE = "validator";

/** As much of a download as has come. */
export class Part {
  size = 0;
  /** What tells this version of the file from others: its ETag, or when it was last changed. */
  validator = "";
  private hash = createHash("sha256");

  private constructor(
    private readonly file: FileHandle,
    private readonly scratch: string,
  ) {}

  /** Starts from a copy of what an earlier run left: were that run still alive, it could not write into ours. */
  static async open({ content, scratch, leftovers }: Workspace): Promise<Part> {
    const part = new Part(await open(content, "a", 0o644), scratch);
    const fileIn = (folder: string): string => join(folder, relative(scratch, content));
    const sizeIn = (folder: string): number => statSync(fileIn(folder), { throwIfNoEntry: false })?.size ?? 0;
    const [largest] = leftovers.toSorted((a, b) => sizeIn(b) - sizeIn(a));
    if (largest === undefined) return part;
    try {
      await part.restart(readFileSync(join(largest, VALIDATOR_FILE), "latin1"));
      for await (const chunk of createReadStream(fileIn(largest))) await part.append(chunk as Buffer);
    } catch {
      await part.restart();
    }
    return part;
  }

  async restart(validator = ""): Promise<void> {
    await this.file.truncate(0);
    [this.size, this.hash, this.validator] = [0, createHash("sha256"), validator];
    writeFileSync(join(this.scratch, VALIDATOR_FILE), validator, "latin1");
  }

  async append(chunk: Buffer): Promise<void> {
    await this.file.appendFile(chunk);
    this.hash.update(chunk);
    this.size += chunk.length;
  }

  get sha256(): string {
    return this.hash.copy().digest("hex");
  }

  close(): Promise<void> {
    return this.file.close();
  }
}
