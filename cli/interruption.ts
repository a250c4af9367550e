import { constants } from "node:os";

export function exitCodeOf(signal: NodeJS.Signals): number {
  return 128 + constants.signals[signal];
}

/** npm passes on the Ctrl-C that the terminal has sent to us too. */
const ECHO_MILLISECONDS = 1000;

export class Interrupted extends Error {
  constructor(readonly signal: NodeJS.Signals) {
    super(`interrupted by ${signal}`);
  }
}

/** Aborts at the first signal, so that there is time to clean up. A second Ctrl-C ends the process at once. */
export function interruption(): AbortSignal {
  const controller = new AbortController();
  let firstAt = 0;
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
    process.on(name, () => {
      firstAt ||= performance.now();
      controller.abort(new Interrupted(name));
      if (name !== "SIGINT" || performance.now() - firstAt < ECHO_MILLISECONDS) return;
      process.stderr.write(
        "berth: A host completes a rollback by itself. Of anything else, a later run, or `berth env down`, removes what is left.\n",
      );
      process.exit(exitCodeOf(name));
    });
  }
  return controller.signal;
}
