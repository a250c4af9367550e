import { messageOf } from "./errors";

/** Unlike `Promise.all`, lets all the work end before it throws, so that nothing goes on behind a rollback's back. */
export async function all<Item, Result>(
  items: Iterable<Item>,
  work: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const results = await Promise.allSettled([...items].map(async (item) => work(item)));
  const errors = results.flatMap((result) => (result.status === "rejected" ? [result.reason as unknown] : []));
  const messages = [...new Set(errors.map(messageOf))];
  if (messages.length > 1) throw new AggregateError(errors, messages.join("\n"));
  if (errors.length > 0) throw errors[0];
  return results.flatMap((result) => (result.status === "fulfilled" ? [result.value] : []));
}

/** Like `all`, but the first failure aborts the signal that the others get, and is the one that is thrown. */
export async function allOrNone<Item, Result>(
  items: Iterable<Item>,
  signal: AbortSignal,
  work: (item: Item, signal: AbortSignal) => Promise<Result>,
): Promise<Result[]> {
  const failed = new AbortController();
  const either = AbortSignal.any([signal, failed.signal]);
  const attempt = (item: Item): Promise<Result> =>
    work(item, either).catch((error: unknown) => {
      failed.abort(error);
      throw failed.signal.reason;
    });
  return all(items, attempt);
}

export function withName(name: string, error: unknown): unknown {
  return name === "" ? error : new Error(`${name}: ${messageOf(error)}`, { cause: error });
}

/** Puts `name` before the message of a failure. */
export async function named<Result>(name: string, work: () => Promise<Result>): Promise<Result> {
  try {
    return await work();
  } catch (error) {
    throw withName(name, error);
  }
}
