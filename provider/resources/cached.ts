// What Download, Extraction and BuildStep share. Their state says how files are made, and never whether this machine has
// them: a missing cache is no diff, and is filled when something needs it.
import { parseHandle } from "../cache/handle";
import type { Properties } from "../common/json";
import { runStep, type Reporter, type Step } from "../common/step";
import { assertReadable, type Operation, type Resource } from "./resource";
import type { RunContext } from "./run-context";

export const untouchedByRefreshAndDestroy: Pick<Resource, "read" | "remove"> = {
  read({ state }) {
    assertReadable(state);
    return Promise.resolve(state);
  },
  // Other stacks share the cache.
  remove: ({ state }) => Promise.resolve(assertReadable(state)),
};

/** Work is shown on the row of the resource that it belongs to, and has that one's deadline, whoever needs it. */
export function within<T>(
  { run, report }: Operation,
  timeoutSeconds: number,
  work: (step: Step) => Promise<T>,
): Promise<T> {
  return runStep({ report, signal: run.signal }, { seconds: timeoutSeconds, setting: "timeoutSeconds" }, work);
}

/** The function `berth:index:locate`: where a `source` is on this machine. With `fill`, it is there on return. */
export async function locate({ source, fill }: Properties, run: RunContext, report: Reporter): Promise<Properties> {
  const handle = parseHandle(String(source));
  if (!handle) {
    throw new Error("source: is not that of a Download, an Extraction or a BuildStep. Pass on their output.");
  }
  if (fill === true) await run.cache.reveal(handle, { report, signal: run.signal, deadline: run.signal });
  return { path: run.cache.pathOf(handle) };
}
