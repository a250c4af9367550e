import type { Properties } from "../common/json";
import { all, named } from "../common/parallel";
import { UNKNOWN } from "../common/unknown";
import { assertSomethingToRollBack, UNSETTLED, warnIfNothingHeld } from "./finish";
import { assertIgnorable } from "./ignorable";
import { applyRelease, removeParts } from "./release-apply";
import { checkRelease } from "./release-check";
import type { Entry, Inputs, Part, State } from "./release-members";
import { checkForget, pairParts } from "./release-pairing";
import { changesOf, SETTING_KEYS, stateOf } from "./release-state";
import { assertReadable, type Operation, type Resource } from "./resource";

const UNKNOWN_MEMBERS =
  "The members or hosts are not known before `up`. One that is dropped or moves is removed, and its data is left behind, or deleted under removeDataOnDestroy. " +
  "To see which, first run `up` with --target for what they come from, and preview again.";

function isUnresolved(inputs: Properties): boolean {
  return inputs.members === UNKNOWN;
}

/** The members in the state. After a failure the stored inputs are older than the state, and may name others. */
export async function storedParts(inputs: Properties, state: State, operation: Operation): Promise<Part[]> {
  const known = { ...state, members: (inputs as Partial<Inputs>).members ?? {}, forget: [] };
  return (await pairParts(known, state, operation)).filter(({ stored }) => stored);
}

async function lookAhead(part: Part, actual: Properties | undefined, parts: readonly Part[]): Promise<void> {
  const added = parts.filter(({ kind, wanted, stored }) => kind === part.kind && wanted && !stored);
  const change = part.wanted
    ? { inputs: part.inputs, state: actual ?? part.state }
    : { state: part.inputs, added: added.map(({ inputs }) => inputs) };
  await named(part.name, async () => part.type.lookAhead?.(change, part.operation));
}

function previewPart(part: Part, actual: Properties | undefined, { finish }: Inputs): Entry | undefined {
  const { wanted, stored, type, operation } = part;
  if (wanted && (stored || finish !== "rollback")) {
    return part.entryWith(type.preview(part.inputs, actual ?? part.state, operation));
  }
  if (!wanted && finish !== "rollback") {
    operation.report.info(
      `is removed at the finish, and its data is ${part.inputs.removeDataOnDestroy ? "deleted" : "not moved"}. To leave it, or to hand it to another resource, name it in forget.`,
    );
  }
  return undefined;
}

export const release: Resource = {
  check: checkRelease,

  async diff(inputs, state, ignored, operation) {
    assertReadable(state);
    assertIgnorable(ignored, [...SETTING_KEYS, "preflight"], { inputs, oldInputs: operation.oldInputs });
    if (isUnresolved(inputs)) return { changes: [{ path: ["members"], kind: "update" }] };
    const parts = await pairParts(inputs as Inputs, state as State, operation);
    const changes = changesOf(inputs as Inputs, state as State, parts);
    return { changes: (await all(parts, (part) => part.catchUp())).some(Boolean) ? [...changes, UNSETTLED] : changes };
  },

  async preview(properties, state, operation) {
    const inputs = properties as Inputs;
    assertSomethingToRollBack(inputs, state);
    if (isUnresolved(inputs)) {
      if (state && inputs.finish !== "rollback") operation.report.warn(UNKNOWN_MEMBERS);
      operation.report.info("The plan depends on values that are not known before `up`.");
      return { ...inputs, phase: UNKNOWN, endpoints: UNKNOWN, finishedRevisions: UNKNOWN };
    }
    warnIfNothingHeld(inputs, state, operation.report);
    const parts = await pairParts(inputs, state as State | undefined, operation);
    checkForget(inputs, state as State | undefined, parts, operation.report);
    const actual = await all(parts, (part) => part.catchUp());
    if (inputs.finish !== "rollback") {
      await all(parts.entries(), ([index, part]) => lookAhead(part, actual[index], parts));
    }
    const entries = parts.flatMap((part, index) => {
      const entry = previewPart(part, actual[index], inputs);
      return entry ? [[part, entry] as const] : [];
    });
    return { ...stateOf(inputs, entries, "finished"), phase: UNKNOWN };
  },

  apply: applyRelease,

  async read({ id, inputs, state: stored }, operation) {
    assertReadable(stored);
    const state = stored as State;
    const found = await all(await storedParts(inputs, state, operation), async (part) => {
      const { state: own = {}, ...resource } = part.resource(id);
      const seen = await named(part.name, () => part.type.read({ ...resource, state: own }, part.operation));
      return seen ? [[part, part.entryWith(seen, part.stored)] as const] : [];
    });
    const isRetiring = (part: Part): boolean => state.members[part.name] !== part.stored;
    const awaitsFinish = state.phase === "held" && found.flat().some(([part]) => isRetiring(part));
    const hasReturned = found
      .flat()
      .some(([{ kind, state: before }, entry]) => entry[kind]?.returned && entry[kind].revision !== before?.revision);
    return {
      ...stateOf(state, found.flat(), awaitsFinish ? "held" : "finished", isRetiring),
      returned: hasReturned || state.returned,
    };
  },

  async remove({ id, inputs, state }, operation) {
    assertReadable(state);
    await removeParts(id, await storedParts(inputs, state as State, operation));
  },
};
