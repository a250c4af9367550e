import { mkdtemp, open, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { messageOf } from "../common/errors";
import { lastLines } from "../common/text";
import type { Host } from "./host";
import { sh, type Script } from "./script";

const SHOWN_LINES = 60;
export const KEPT_OUTPUT_BYTES = 16_000;

export interface Captured {
  /** Nothing if it exited with 0. */
  readonly problem?: string;
  readonly said: string;
}

/** A line that was cut is dropped whole, as half a secret would not be masked. */
export function endOfOutput(text: string, isCut: boolean): string {
  return lastLines(isCut ? text.replace(/^.*/, "") : text, SHOWN_LINES);
}

/**
 * Runs a user's command on this machine. Its output goes to a file, as a daemon that it starts would hold a pipe open.
 * The file loses its name at once, so that no kill can leave it behind.
 */
export async function runCaptured(local: Host, script: Script, signal: AbortSignal): Promise<Captured> {
  const folder = await mkdtemp(join(tmpdir(), "berth-"));
  const file = await open(join(folder, "output"), "w+");
  try {
    const problem = await local
      .attempt(sh`exec >${join(folder, "output")} 2>&1; rm -rf ${folder}\n${script}`, { signal })
      .then(({ code }) => (code === 0 ? undefined : `exit code ${code}`), messageOf);
    const position = Math.max((await file.stat()).size - KEPT_OUTPUT_BYTES, 0);
    const { buffer, bytesRead } = await file.read({ buffer: Buffer.alloc(KEPT_OUTPUT_BYTES), position });
    return { problem, said: endOfOutput(buffer.toString("utf8", 0, bytesRead), position > 0) };
  } finally {
    await file.close();
    await rm(folder, { recursive: true, force: true });
  }
}
