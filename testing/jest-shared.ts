// The one environment that all suites of a jest run share.
import { resolve } from "node:path";
import { asProperties, parseJson } from "../provider/common/json";
import { contains } from "../provider/compose/layout";
import { attachEnvironment, startEnvironment, type EnvironmentOptions, type TestEnvironment } from ".";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

/** Jest may load the set-up and the teardown apart, and they share only the global object. */
const shared = globalThis as { berthSharedEnvironment?: { stop(): Promise<void> } };

/** A shell may still have the variables of another folder's environment, or of one that is gone. */
async function isUpAlready(directory: string): Promise<boolean> {
  const { projectDirectory } = asProperties(parseJson(process.env.BERTH_ENVIRONMENT ?? ""));
  if (typeof projectDirectory !== "string" || !contains(projectDirectory, resolve(directory))) return false;
  const environment = attachEnvironment();
  return environment.isUp().finally(() => environment.stop());
}

export async function startShared(options: EnvironmentOptions): Promise<void> {
  if (await isUpAlready(options.projectDirectory ?? ".")) return;
  delete process.env.BERTH_ENVIRONMENT;
  const interrupted = new AbortController();
  const starting = startEnvironment({ ...options, signal: interrupted.signal });
  let environment: TestEnvironment | undefined = undefined;
  const stop = async (): Promise<void> => {
    await starting
      .then(
        (started) => started.stop(),
        () => undefined,
      )
      .finally(() => {
        for (const name of SIGNALS) process.off(name, onSignal);
        for (const name of Object.keys(environment?.variables ?? {})) delete process.env[name];
      });
  };
  // Jest skips its teardown on Ctrl-C.
  const onSignal = (signal: NodeJS.Signals): void => {
    // npm passes on the Ctrl-C that the terminal has sent to us too.
    if (interrupted.signal.aborted) return;
    interrupted.abort(new Error("interrupted"));
    void stop()
      .catch(console.error)
      .then(() => process.kill(process.pid, signal));
  };
  for (const name of SIGNALS) process.on(name, onSignal);
  shared.berthSharedEnvironment = { stop };
  environment = await starting;
  Object.assign(process.env, environment.variables);
}

export async function stopShared(): Promise<void> {
  await shared.berthSharedEnvironment?.stop();
}
