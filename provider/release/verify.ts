import { messageOf } from "../common/errors";
import { during, poll, runStep, type Reporter, type Step } from "../common/step";
import type { Host } from "../host/host";
import { probeCommand, probeHttp, probeTcp } from "./probes";
import { parseAddress, type Check, type ReleaseSettings } from "./schema";

/** The machines that a check can run on. */
export type CheckHosts = Record<"deployer" | "host", Host>;

/** One hung request must not use up the whole deadline. */
const ATTEMPT = { seconds: 15 };
const RETRY_MILLISECONDS = 1000;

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
export async function verify(
  settings: ReleaseSettings,
  hosts: CheckHosts,
  within: { report: Reporter; signal: AbortSignal },
): Promise<void> {
  for (const [index, check] of settings.verify.entries()) {
    const limit = { seconds: check.timeoutSeconds ?? settings.timeoutSeconds, setting: "timeoutSeconds" };
    try {
      await during(within.report, `verifying ${describe(check)}`, () =>
        runStep(within, limit, (step) => runCheck(check, hosts[check.on ?? "deployer"], step)),
      );
    } catch (error) {
      within.signal.throwIfAborted();
      throw new Error(`verify[${index}] (${describe(check)}): ${messageOf(error)}`, { cause: error });
    }
  }
}
