import { messageOf } from "../common/errors";
import { named } from "../common/parallel";
import { during, pause, poll, runStep, type Reporter, type Step } from "../common/step";
import type { Host } from "../host/host";

import { probeCommand, probeHttp, probeTcp } from "./probes";
import { parseAddress, type Check, type ReleaseSettings } from "./schema";

/** The machines that a check can run on. */
export interface CheckHosts {
  readonly deployer: Host;
  readonly host?: Host;
}

interface Surroundings {
  readonly settings: Pick<ReleaseSettings, "timeoutSeconds">;
  readonly hosts: CheckHosts;
  readonly report: Reporter;
  readonly signal: AbortSignal;
}

/** One hung request must not use up the whole deadline. */
const ATTEMPT = { seconds: 15 };
const RETRY_MILLISECONDS = 1000;
const WATCH_MILLISECONDS = 1000;

function describe(check: Check): string {
  const url = check.http?.replace(/\/\/[^/]*@/, "//");
  return `${url ?? check.tcp ?? `\`${check.command}\``}${check.on === "host" ? " on the host" : ""}`;
}

async function attempt(check: Check, from: Host, step: Step): Promise<string | undefined> {
  if (check.command !== undefined) return probeCommand(check.command, from, step.signal);
  const address = parseAddress(check.tcp ?? "");
  return runStep(step, ATTEMPT, async ({ signal, deadline }) => {
    try {
      if (address) return await probeTcp(address.hostname, address.port, from, signal);
      return await probeHttp(new URL(check.http ?? ""), check, from, signal);
    } catch (error) {
      step.signal.throwIfAborted();
      return deadline.aborted ? `no answer within ${ATTEMPT.seconds} s` : messageOf(error);
    }
  });
}

async function runCheck(check: Check, from: Host, step: Step): Promise<void> {
  const retry = check.retry ?? check.command === undefined;
  const once = async (): Promise<string | undefined> => {
    const problem = await attempt(check, from, step);
    if (problem !== undefined && !retry) throw new Error(problem);
    return problem;
  };
  await poll(step, once, RETRY_MILLISECONDS);
}

/** Runs the checks in order, and throws at the first that fails. */
async function verify(within: Surroundings, checks: readonly Check[]): Promise<void> {
  for (const [index, check] of checks.entries()) {
    const limit = { seconds: check.timeoutSeconds ?? within.settings.timeoutSeconds, setting: "timeoutSeconds" };
    try {
      const from = within.hosts[check.on ?? "deployer"];
      if (!from) throw new Error("there is no host to run it on");
      await during(within.report, `verifying ${describe(check)}`, () =>
        runStep(within, limit, (step) => runCheck(check, from, step)),
      );
    } catch (error) {
      within.signal.throwIfAborted();
      throw new Error(`verify[${index}] (${describe(check)}): ${messageOf(error)}`, { cause: error });
    }
  }
}

/** A crash ends the checks at once, and one that a check has caused is not missed. `name` is for a failed check. */
export async function verifyWhileHealthy(
  within: Surroundings,
  checks: readonly Check[],
  watch: () => Promise<void>,
  name = "",
): Promise<void> {
  if (checks.length === 0) return;
  const ended = new AbortController();
  const keepWatching = async (): Promise<never> => {
    for (;;) await pause(WATCH_MILLISECONDS, ended.signal).then(watch);
  };
  const watching = keepWatching().catch((error: unknown) => ended.abort(error));
  try {
    await named(name, () => verify({ ...within, signal: AbortSignal.any([within.signal, ended.signal]) }, checks));
  } catch (error) {
    ended.signal.throwIfAborted();
    throw error;
  } finally {
    ended.abort();
    await watching;
  }
  await watch();
}
