import { setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";

export interface Reporter {
  /** A passing line: each replaces the one before. */
  status(message: string): void;
  info(message: string): void;
  warn(message: string): void;
}

/** A piece of work under a deadline. */
export interface Step {
  readonly report: Reporter;
  /** Aborts at the deadline, and when the user cancels. */
  readonly signal: AbortSignal;
  /** Aborts at the deadline only: for commands that must not be cut in half. */
  readonly deadline: AbortSignal;
  /** When the deadline is, by `performance.now()`. */
  readonly endsAt?: number;
}

export interface Limit {
  readonly seconds: number;
  /** The property that sets the limit, to name in the error. */
  readonly setting?: string;
}

class TimedOut extends Error {
  constructor({ seconds, setting }: Limit) {
    super(`timed out after ${seconds} s${setting ? ` (${setting})` : ""}`);
  }
}

/** For reading and writing records: work that only a broken host makes slow. */
export const BOOKKEEPING: Limit = { seconds: 120 };

/** For what only its user ends. */
export const FOREVER: Limit = { seconds: 21 * 86_400 };

/** Runs `work` until `limit`, or until `within.signal` aborts. */
export async function runStep<T>(
  within: { readonly report: Reporter; readonly signal?: AbortSignal },
  limit: Limit,
  work: (step: Step) => Promise<T>,
): Promise<T> {
  within.signal?.throwIfAborted();
  const deadline = new AbortController();
  setMaxListeners(0, deadline.signal);
  const timer = setTimeout(() => deadline.abort(new TimedOut(limit)), limit.seconds * 1000);
  const signal = within.signal ? AbortSignal.any([within.signal, deadline.signal]) : deadline.signal;
  try {
    const endsAt = performance.now() + limit.seconds * 1000;
    return await work({ report: within.report, signal, deadline: deadline.signal, endsAt });
  } finally {
    clearTimeout(timer);
  }
}

export function deadlineAfter(limit: Limit): AbortSignal {
  const deadline = new AbortController();
  setTimeout(() => deadline.abort(new TimedOut(limit)), Math.min(limit.seconds * 1000, 2 ** 31 - 1)).unref();
  return deadline.signal;
}

/** Aborts some time after `signal` does. */
export function delayed(signal: AbortSignal, seconds: number): AbortSignal {
  const later = new AbortController();
  signal.addEventListener("abort", () => setTimeout(() => later.abort(signal.reason), seconds * 1000).unref());
  return later.signal;
}

export async function pause(milliseconds: number, signal: AbortSignal): Promise<void> {
  await sleep(milliseconds, undefined, { signal }).catch(() => signal.throwIfAborted());
}

/** Outside a terminal Pulumi prints every status line, so an unchanged one is repeated only this often. */
const REPEAT_MILLISECONDS = 4000;

/** Shows what `work` is doing, with the time that has passed: `web: waiting for healthy, 12 s`. */
export async function withStatus<T>(
  report: Reporter,
  work: (show: (status: string) => void) => Promise<T>,
): Promise<T> {
  const started = performance.now();
  let current = "";
  const send = (): void => {
    const elapsed = Math.round((performance.now() - started) / 1000);
    if (current !== "") report.status(elapsed > 0 ? `${current}, ${elapsed} s` : current);
  };
  const timer = setInterval(send, REPEAT_MILLISECONDS);
  try {
    return await work((status) => {
      if (status === current) return;
      current = status;
      timer.refresh();
      send();
    });
  } finally {
    clearInterval(timer);
  }
}

export function during<T>(report: Reporter, status: string, work: () => Promise<T>): Promise<T> {
  return withStatus(report, (show) => {
    show(status);
    return work();
  });
}

/**
 * Repeats `attempt` until it returns nothing. What it does return says what is still awaited;
 * that goes into the error if the step ends first.
 */
export async function poll(step: Step, attempt: () => Promise<string | undefined>, longestPause = 500): Promise<void> {
  let awaited: string | undefined;
  try {
    for (let wait = 100; ; wait = Math.min(wait * 1.5, longestPause)) {
      awaited = await attempt();
      if (awaited === undefined) return;
      await pause(wait, step.signal);
    }
  } catch (error) {
    if (error instanceof TimedOut && awaited !== undefined) {
      throw new Error(`${error.message}: ${awaited}`, { cause: error });
    }
    throw error;
  }
}

/** For work that `signal` cannot end at once, such as a connection that others wait for too. */
export function orGiveUp<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const giveUp = (): void => reject(signal.reason as Error);
    signal.addEventListener("abort", giveUp);
    void work.then(resolve, reject).finally(() => signal.removeEventListener("abort", giveUp));
    if (signal.aborted) giveUp();
  });
}
