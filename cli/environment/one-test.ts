// One command against one environment, from start to teardown.
import { PassThrough, type Writable } from "node:stream";
import { InputError, messageOf } from "../../provider/common/errors";
import { FOREVER, runStep, type Step } from "../../provider/common/step";
import { DidNotComeUp, Environment } from "../../provider/environment/environment";
import { labelledLogs } from "../../provider/compose/logs";
import type { TestSettings } from "../../provider/environment/schema";
import { wordsOf } from "../../provider/environment/services";
import { using } from "../../provider/environment/test-run";
import { HostPool } from "../../provider/host/pool";
import { DIAGNOSIS } from "../../provider/release/member";
import { exitCodeOf, Interrupted } from "../interruption";
import type { Terminal } from "../terminal";
import { runLocally } from "./local-command";

/** As `docker run` has it: the command never ran. */
const NOT_STARTED = 125;
/** As `timeout` has it. */
const TIMED_OUT = 124;
const BAD_INPUT = 2;
const LOG_LINES = 100;

export interface Test {
  readonly settings: TestSettings;
  readonly logs: "failure" | "stream" | "none";
  readonly directory: string;
  readonly terminal: Terminal;
  /** Takes the command's output and the logs. Default: standard output and error. */
  readonly output?: Writable;
}

export interface Outcome {
  readonly directory: string;
  readonly name?: string;
  readonly exitCode: number;
  readonly kept: boolean;
  readonly error?: string;
}

async function runCommand(
  environment: Environment,
  { settings, directory, terminal, output }: Test,
  step: Step,
): Promise<number> {
  const { command, in: service } = settings;
  if (service === undefined) {
    const onError = (message: string): void => terminal.error(message);
    return runLocally(
      { words: wordsOf(command), directory, variables: environment.variables, output, onError },
      step.signal,
    );
  }
  // Not piped: once our reader has gone, the command must still be able to end.
  const stdout = new PassThrough().on("data", (chunk: Buffer) => (output ?? process.stdout).write(chunk));
  const onStderr = (text: string): void => void (output ?? process.stderr).write(text);
  const env = await environment.variablesIn(service, step);
  return (await environment.services.runIn(service, command, { env, output: stdout, onStderr }, step)).code;
}

async function judge(environment: Environment, test: Test, signal: AbortSignal): Promise<number> {
  const { terminal: report, output = process.stderr } = test;
  const limit = { seconds: test.settings.commandTimeoutSeconds ?? FOREVER.seconds, setting: "commandTimeoutSeconds" };
  const code = await runStep({ report, signal }, limit, async (step) => {
    const ended = await runCommand(environment, test, step).catch((error: unknown) => {
      if (!step.deadline.aborted) throw error;
      return TIMED_OUT;
    });
    if (!step.deadline.aborted) return ended;
    report.error(`The command ${messageOf(step.deadline.reason)}.`);
    return TIMED_OUT;
  });
  signal.throwIfAborted();
  if (code === 0 || test.logs !== "failure") return code;
  const { services } = environment;
  const read = async (step: Step): Promise<string> =>
    labelledLogs(services.host, await services.containers(step), LOG_LINES, step);
  const logs = await runStep({ report, signal }, DIAGNOSIS, read).catch((error: unknown) => `${messageOf(error)}\n`);
  report.error(`The command exited with ${code}.${logs === "" ? "" : " The containers' last log lines:"}`);
  output.write(report.secrets.redact(logs));
  return code;
}

/** Never throws: what went wrong is printed, and is in the outcome. */
export async function runOneTest(test: Test, signal: AbortSignal): Promise<Outcome> {
  const { settings, directory, terminal } = test;
  const hosts = new HostPool(directory);
  const logs = test.logs === "stream" ? (test.output ?? process.stderr) : undefined;
  const within = { directory, hosts, secrets: terminal.secrets, report: terminal, signal, mayReuse: true, logs };
  let environment: Environment | undefined;
  const outcome = (exitCode: number, error?: string): Outcome => ({
    directory,
    name: environment?.services.name,
    exitCode,
    kept: environment?.isKept ?? false,
    error,
  });
  try {
    const started = (environment = await Environment.start(settings, within));
    terminal.info(`${started.services.name} is up on ${started.services.host.name}.`);
    const code = await using(started, within, () => judge(started, test, signal));
    if (started.isKept) terminal.info(`${started.services.name} stays up. \`berth env down\` removes it.`);
    return outcome(code);
  } catch (error) {
    const cause: unknown = signal.aborted ? signal.reason : error;
    const message = messageOf(cause).replace(/^only\[\d+\]/gm, "--service");
    terminal.error(message);
    const code =
      cause instanceof Interrupted ? exitCodeOf(cause.signal) : cause instanceof InputError ? BAD_INPUT : NOT_STARTED;
    return {
      ...outcome(code, terminal.secrets.redact(message)),
      ...(cause instanceof DidNotComeUp && { name: cause.environment, kept: cause.isKept }),
    };
  } finally {
    hosts.close();
  }
}
