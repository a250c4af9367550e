import type { LockTerms } from "../common/holder";
import { pause, withStatus, type Reporter } from "../common/step";

const POLL_MILLISECONDS = 1000;

export interface Patience {
  readonly terms: LockTerms;
  readonly report: Reporter;
  readonly signal: AbortSignal;
}

/** Repeats `attempt` for as long as it says who has a lock: "project shop on web1 is locked by ...". */
export function awaitLock(
  { terms, report, signal }: Patience,
  attempt: () => Promise<string | undefined>,
): Promise<void> {
  const giveUpAt = performance.now() + terms.lockTimeoutSeconds * 1000;
  return withStatus(report, async (show) => {
    for (let obstacle = await attempt(); obstacle !== undefined; obstacle = await attempt()) {
      if (performance.now() >= giveUpAt) {
        throw new Error(
          `${obstacle}. Nothing was changed. Run again when that has ended, or raise berth:lockTimeoutSeconds (${terms.lockTimeoutSeconds}).`,
        );
      }
      show(`waiting: ${obstacle}`);
      // Two that ask at the same moment may both be refused.
      await pause(POLL_MILLISECONDS * (0.5 + Math.random()), signal);
    }
  });
}
