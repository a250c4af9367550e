// A lock between processes. Each contender leaves a claim under a name of its own, and holds the lock if it then finds
// few enough others. So removing a dead holder's claim can never remove a live one.
import { randomBytes } from "node:crypto";
import { mkdirSync, readdirSync, rmSync, statSync, utimes, writeFileSync } from "node:fs";
import { join } from "node:path";
import { isRunning, thisProcess } from "./process";
import { pause } from "./step";

const HEARTBEAT_MILLISECONDS = 5000;
const SILENT_MILLISECONDS = 60_000;

export interface LockRequest {
  readonly folder: string;
  /** Several locks can share a folder. */
  readonly name: string;
  /** How many may hold it at once. */
  readonly slots?: number;
  readonly signal: AbortSignal;
  readonly onWait?: () => void;
}

function liveClaims({ folder, name }: LockRequest): string[] {
  const claims = readdirSync(folder).filter((claim) => claim.startsWith(`${name}.`));
  return claims.filter((claim) => {
    const path = join(folder, claim);
    const heardAt = statSync(path, { throwIfNoEntry: false })?.mtimeMs;
    if (heardAt === undefined) return false;
    if (isRunning(claim.slice(name.length + 1)) ?? Date.now() - heardAt < SILENT_MILLISECONDS) return true;
    rmSync(path, { force: true });
    return false;
  });
}

/** Waits for the lock, and gives the function that releases it. */
export async function acquire(request: LockRequest): Promise<() => void> {
  const { folder, name, slots = 1, signal, onWait } = request;
  const claim = join(folder, `${name}.${thisProcess()}-${randomBytes(6).toString("hex")}`);
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  for (;;) {
    if (liveClaims(request).length < slots) {
      writeFileSync(claim, "");
      if (liveClaims(request).length <= slots) break;
      rmSync(claim, { force: true });
    } else {
      onWait?.();
    }
    await pause(50 + Math.random() * 200, signal);
  }
  const beat = (): void => utimes(claim, new Date(), new Date(), () => undefined);
  const heartbeat = setInterval(beat, HEARTBEAT_MILLISECONDS).unref();
  return () => {
    clearInterval(heartbeat);
    rmSync(claim, { force: true });
  };
}
