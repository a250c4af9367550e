// A deployer that dies in this process: its scripts no longer reach the host, and its lease is no longer renewed.
import { existsSync } from "node:fs";
import { join } from "node:path";
import type { Deployment } from "./deployment";
import { writeFiles } from "./folder";
import { until } from "./waiting";

/** Starts an upgrade, and resolves once it waits in its check. */
export async function upToCheck(app: Deployment, args, lostHost = args.host ?? app.defaults["host"]) {
  const flag = `check-${Math.random()}`;
  const stored = structuredClone(app.stored);
  const verify = [{ command: `: >${flag}; until [ -s ${flag} ]; do sleep 0.1; done` }];
  const ended = app.up({ ...args, verify }).then(
    () => "succeeded",
    (error) => error.message,
  );
  const early = ended.then((message) => Promise.reject(new Error(`The run ended before its check: ${message}`)));
  await Promise.race([until("the check", () => existsSync(join(app.folder, flag))), early]);
  const { run } = app;
  const host = run.hosts.get(lostHost);
  const pass = () => (writeFiles(app.folder, { [flag]: "go" }), ended);
  const silence = () => jest.spyOn(host, "attempt").mockRejectedValue(new Error("the deployer is dead"));
  return {
    /** Lets the check pass, and gives how the run ended. */
    pass,
    /** It hears nothing from the host, and the host nothing from it, until the function that this gives is called. */
    stall: () => {
      const { attempt } = Object.getPrototypeOf(host);
      let resume;
      const resumed = new Promise((resolve) => (resume = resolve));
      jest.spyOn(host, "attempt").mockImplementation((...call) => resumed.then(() => attempt.apply(host, call)));
      return resume;
    },
    async die() {
      silence();
      run.cancel();
      await ended;
      app.stored = stored;
    },
  };
}
