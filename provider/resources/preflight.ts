// What must pass before anything is deployed: shell lines, and tests against a throw-away environment.
import { InputError, messageOf } from "../common/errors";
import type { Path } from "../common/json";
import { during, runStep, type Reporter } from "../common/step";
import { validate } from "../common/validate";
import type { Circumstances } from "../environment/environment";
import type { TestSettings } from "../environment/schema";
import type { Preflight } from "../release/config";
import { probeCommand } from "../release/probes";
import type { RunContext } from "./run-context";

export function circumstancesOf(run: RunContext, report: Reporter): Circumstances {
  const { projectDirectory: directory, hosts, secrets, signal, imageSuppliers: suppliers } = run;
  return { directory, hosts, secrets, signal, suppliers, report };
}

/** Gives nothing while a value is unknown. */
async function settingsOf(test: object, path: Path): Promise<TestSettings | undefined> {
  const { testSchema, withoutDeploymentKeys } = await import("../environment/schema.js");
  try {
    return validate(testSchema, withoutDeploymentKeys(test));
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    throw new InputError(error.faults.map((fault) => ({ ...fault, path: [...path, "test", ...fault.path] })));
  }
}

export async function checkPreflight(preflight: Preflight): Promise<void> {
  for (const [index, item] of preflight.entries()) {
    if (typeof item !== "string") await settingsOf(item.test, ["preflight", index]);
  }
}

/** Gives what failed first. */
export async function runPreflight(
  preflight: Preflight,
  run: RunContext,
  report: Reporter,
): Promise<string | undefined> {
  const limit = { seconds: run.config.preflightTimeoutSeconds, setting: "berth:preflightTimeoutSeconds" };
  for (const [index, item] of preflight.entries()) {
    if (typeof item === "string") {
      const problem = await during(report, `preflight: ${item}`, () =>
        runStep({ report, signal: run.signal }, limit, ({ signal }) => probeCommand(item, run.hosts.local, signal)),
      ).catch(messageOf);
      if (problem !== undefined) return `preflight: \`${item}\` failed: ${problem}`;
      continue;
    }
    try {
      const settings = (await settingsOf(item.test, ["preflight", index])) as TestSettings;
      const { runTest } = await import("../environment/test-run.js");
      await runTest({ commandTimeoutSeconds: limit.seconds, ...settings }, circumstancesOf(run, report));
    } catch (error) {
      return `preflight[${index}]: ${messageOf(error)}`;
    }
  }
  return undefined;
}
