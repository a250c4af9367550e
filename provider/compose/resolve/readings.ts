// What Compose printed for the same files, variables and arguments. Losing it costs only time, so no failure here is one.
import { createCipheriv, createDecipheriv, createHash, randomBytes } from "node:crypto";
import { readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { cacheFolder } from "../../common/cache-folder";
import { tryToKeep } from "../../host/known-hashes";

/** After this Compose is asked again, as it may have been upgraded. */
const KEPT_MILLISECONDS = 86_400_000;
const [IV_BYTES, TAG_BYTES] = [12, 16];

export interface Printed {
  readonly stdout: string;
  readonly stderr: string;
}

function isFresh(file: string): boolean {
  return Math.abs(Date.now() - statSync(file).mtimeMs) < KEPT_MILLISECONDS;
}

/** The answer has what `.env` has, and pipelines share caches. So its key is the question, and the checkout's identity. */
export class KeptReading {
  private readonly folder: string;
  private readonly file: string;
  private readonly key: Buffer;

  constructor(projectDirectory: string, question: unknown) {
    const { dev, ino, birthtimeMs } = statSync(projectDirectory);
    const digest = createHash("sha512")
      .update(JSON.stringify([dev, ino, birthtimeMs, question]))
      .digest();
    this.folder = join(cacheFolder(projectDirectory), "readings-1");
    this.file = join(this.folder, digest.toString("hex", 0, 32));
    this.key = digest.subarray(32);
  }

  get(): Printed | undefined {
    try {
      if (!isFresh(this.file)) return undefined;
      const stored = readFileSync(this.file);
      const decipher = createDecipheriv("aes-256-gcm", this.key, stored.subarray(0, IV_BYTES), {
        authTagLength: TAG_BYTES,
      }).setAuthTag(stored.subarray(-TAG_BYTES));
      const json = Buffer.concat([decipher.update(stored.subarray(IV_BYTES, -TAG_BYTES)), decipher.final()]);
      return JSON.parse(json.toString()) as Printed;
    } catch {
      return undefined;
    }
  }

  set({ stdout, stderr }: Printed): void {
    const iv = randomBytes(IV_BYTES);
    const cipher = createCipheriv("aes-256-gcm", this.key, iv);
    const sealed = [iv, cipher.update(JSON.stringify({ stdout, stderr })), cipher.final(), cipher.getAuthTag()];
    tryToKeep(this.file, Buffer.concat(sealed));
    try {
      for (const file of readdirSync(this.folder).map((name) => join(this.folder, name))) {
        if (!isFresh(file)) rmSync(file);
      }
    } catch {
      // The cache may be read-only.
    }
  }
}
