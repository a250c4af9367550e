import { spawnSync } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";

/** Its limit only names what was awaited, before the test's own would end it. A busy machine needs minutes. */
export async function until(what: string, condition: () => unknown) {
  for (const deadline = Date.now() + 300_000; Date.now() < deadline;) {
    if (await condition()) return;
    await sleep(200);
  }
  throw new Error(`Gave up waiting for ${what}.`);
}

/** An orphan may stay a zombie, where the first process reaps none. */
export function hasEnded(pid: number) {
  const state = spawnSync("ps", ["-o", "stat=", "-p", String(pid)], { encoding: "utf8" }).stdout.trim();
  return state === "" || state.startsWith("Z");
}

/** Repeats assertions until they hold, and else fails as they last did. */
export async function eventually(assert: () => unknown, seconds = 120) {
  for (const deadline = Date.now() + seconds * 1000; ; await sleep(1000)) {
    try {
      return await assert();
    } catch (error) {
      if (Date.now() >= deadline) throw error;
    }
  }
}
