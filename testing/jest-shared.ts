// The one environment that all suites of a jest run share.
import { startEnvironment, type EnvironmentOptions, type TestEnvironment } from ".";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

/** Jest may load the set-up and the teardown apart, and they share only the global object. */
const shared = globalThis as { berthSharedEnvironment?: { stop(): Promise<void> } };

export async function startShared(options: EnvironmentOptions): Promise<void> {
  if (process.env.BERTH_ENVIRONMENT !== undefined) return;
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
    interrupted.abort(new Error("interrupted"));
    void stop()
      .catch(console.error)
      .then(() => process.kill(process.pid, signal));
  };
  for (const name of SIGNALS) process.once(name, onSignal);
  shared.berthSharedEnvironment = { stop };
  environment = await starting;
  Object.assign(process.env, environment.variables);
}

export async function stopShared(): Promise<void> {
  await shared.berthSharedEnvironment?.stop();
}
