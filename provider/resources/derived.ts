// Files that follow from a resource's inputs, so that their name is known before they are made.
import { formatHandle, parseHandle, type Kind } from "../cache/handle";
import type { Listing, Workspace } from "../cache/store";
import { changesBetween } from "../common/changes";
import { digestOf, mapValues, omit, pick, type Properties } from "../common/json";
import type { Step } from "../common/step";
import { formatBytes } from "../common/text";
import { hasUnknown, UNKNOWN } from "../common/unknown";
import { sizeOf } from "../host/tree";
import { untouchedByRefreshAndDestroy, within } from "./cached";
import { assertIgnorable } from "./ignorable";
import { assertReadable, STATE_FORMAT, type Operation, type Resource } from "./resource";

export interface Derivation {
  /** What to store and show. */
  readonly inputs: Properties;
  /** The part of the files that `source` names. */
  readonly path: string;
  readonly timeoutSeconds: number;
  make(key: string, workspace: Workspace, step: Step): Promise<Listing>;
}

export interface Derived {
  readonly kind: Kind;
  /** The inputs that decide the files. */
  readonly contentKeys: readonly string[];
  readonly ignorable: readonly string[];
  /** Arguments that the state must not hold. */
  readonly unstored: readonly string[];
  /** Outputs beside `size` and `files`. */
  readonly figures: Record<string, (listing: Listing) => unknown>;
  /** Gives nothing while an argument is unknown. */
  plan(args: Properties, operation: Operation): Promise<Derivation | undefined>;
}

export function derived({ kind, contentKeys, ...type }: Derived): Resource {
  const compared = (properties: Properties): Properties => pick(properties, [...contentKeys, "source"]);
  const figures: Derived["figures"] = {
    size: ({ entries }) => sizeOf(entries),
    files: ({ entries }) => entries.filter((entry) => entry.kind !== "folder").length,
    ...type.figures,
  };
  return {
    ...untouchedByRefreshAndDestroy,

    async check(args, _, operation) {
      const { cache } = operation.run;
      const planned = await type.plan(args, operation);
      const inputs = omit(planned?.inputs ?? args, type.unstored);
      if (!planned || hasUnknown(pick(inputs, contentKeys))) return { ...inputs, source: UNKNOWN };
      const key = digestOf([kind, pick(inputs, contentKeys)]);
      const id = `${kind}/${key}` as const;
      const make = cache.once(id, (workspace, step) => planned.make(key, workspace, step));
      cache.offer(id, ({ signal }) =>
        within({ ...operation, run: operation.run.until(signal) }, planned.timeoutSeconds, make),
      );
      return { ...inputs, source: formatHandle({ id, path: planned.path }) };
    },

    diff(inputs, state, ignored) {
      assertReadable(state);
      assertIgnorable(ignored, type.ignorable);
      return { changes: changesBetween(compared(state), compared(inputs)) };
    },

    preview: (inputs) => ({ ...compared(inputs), format: STATE_FORMAT, ...mapValues(figures, () => UNKNOWN) }),

    async apply({ inputs }, { run, report }) {
      const handle = parseHandle(String(inputs.source));
      if (!handle) throw new Error("Pulumi did not check this resource before changing it. Run again.");
      const cached = await run.cache.open(handle.id, { report, signal: run.signal, deadline: run.signal });
      report.status(`${formatBytes(sizeOf(cached.entries))} are in the cache`);
      return { ...compared(inputs), format: STATE_FORMAT, ...mapValues(figures, (figure) => figure(cached)) };
    },
  };
}
