// Runs a test's command where nobody watches its output: in a Pulumi run.
import { PassThrough } from "node:stream";
import { messageOf } from "../common/errors";
import { during, runStep, type Step } from "../common/step";
import { section } from "../common/text";
import { endOfOutput, KEPT_OUTPUT_BYTES, runCaptured, type Captured } from "../host/captured";
import { sequence, sh } from "../host/script";
import { DIAGNOSIS } from "../release/member";
import { Environment, type Circumstances } from "./environment";
import { labelledLogs } from "../compose/logs";
import type { TestSettings } from "./schema";

const LOG_LINES = 20;
const DEFAULT_SECONDS = 1800;

type Command = Pick<TestSettings, "command" | "in" | "commandTimeoutSeconds">;

async function runInside(
  environment: Environment,
  service: string,
  command: Command["command"],
  step: Step,
): Promise<Captured> {
  let said = "";
  const onStderr = (text: string): void => void (said = (said + text).slice(-KEPT_OUTPUT_BYTES));
  const output = new PassThrough().setEncoding("utf8").on("data", onStderr);
  const env = await environment.variablesIn(service, step);
  const problem = await environment.services
    .runIn(service, command, { env, output, onStderr }, step)
    .then(({ code }) => (code === 0 ? undefined : `exit code ${code}`), messageOf);
  return { problem, said: endOfOutput(said, said.length === KEPT_OUTPUT_BYTES) };
}

/** Throws, with the command's last output and the containers' logs, unless it exits with 0. */
export async function assertPasses(environment: Environment, test: Command, within: Circumstances): Promise<void> {
  const { command, in: service, commandTimeoutSeconds: seconds = DEFAULT_SECONDS } = test;
  const { services, variables } = environment;
  const run = (step: Step): Promise<Captured> => {
    if (service !== undefined) return runInside(environment, service, command, step);
    const exports = Object.entries(variables).map(([name, value]) => sh`export ${`${name}=${value}`}`);
    const script = sh`${sequence(exports)}\nset +e; ${typeof command === "string" ? sh`eval ${command}` : sh`exec ${command}`}`;
    return runCaptured(within.hosts.local, script, step.signal);
  };
  const { problem, said } = await during(within.report, "running the test", () =>
    runStep(within, { seconds, setting: "commandTimeoutSeconds" }, run),
  );
  within.signal.throwIfAborted();
  if (problem === undefined) return;
  const logs = await runStep(within, DIAGNOSIS, async (step) =>
    labelledLogs(services.host, await services.containers(step), LOG_LINES, step),
  ).catch(() => "");
  throw new Error(
    `The test failed: ${problem}${section("Its last output:", said)}${section("The containers' logs:", logs)}`,
  );
}

/** A failed teardown must not hide the test's result. */
export async function using<T>(
  environment: Environment,
  { report }: Circumstances,
  work: () => Promise<T>,
): Promise<T> {
  try {
    return await work();
  } finally {
    await environment.stop().catch((error: unknown) => report.warn(messageOf(error)));
  }
}

export async function runTest(settings: TestSettings, within: Circumstances): Promise<void> {
  const environment = await Environment.start(settings, within);
  await using(environment, within, () => assertPasses(environment, settings, within));
}
