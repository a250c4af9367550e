// A Release's state, and how it is compared with the inputs.
import { changesBetween, type Change } from "../common/changes";
import { asProperties, pick, type Properties } from "../common/json";
import { RELEASE_KEYS } from "../release/schema";
import type { Phase } from "./deployable";
import { phaseChanges, UNSETTLED } from "./finish";
import { ENTRY_KEYS, hostedOf, kindOf, type Entry, type Inputs, type Part, type State } from "./release-members";
import { STATE_FORMAT } from "./resource";

export const SETTING_KEYS = [...RELEASE_KEYS, "forget"];

/** The more a phase asks of the next `up`, the earlier it stands. */
const PHASES: readonly Phase[] = ["interrupted", "held", "rolled-back", "finished"];

export function endpointsOf(members: Record<string, Entry>): Properties {
  return Object.fromEntries(
    Object.entries(members).flatMap(([name, entry]) => (hostedOf(entry) ? [[name, hostedOf(entry)?.endpoints]] : [])),
  );
}

/** `phase` is the release's own: a member's counts if it asks more. */
export function stateOf(
  settings: Properties,
  entries: readonly (readonly [Part, Entry])[],
  phase: Phase,
  isRetiring = (part: Part): boolean => !part.wanted,
): State {
  const staying = entries.filter(([part]) => !isRetiring(part)).map(([{ name }, entry]) => [name, entry] as const);
  const retiring = entries.filter(([part]) => isRetiring(part)).map(([{ name }, entry]) => ({ ...entry, name }));
  const phases = [phase, ...entries.map(([, entry]) => entry[kindOf(entry)]?.phase)];
  const members = Object.fromEntries(staying);
  // A member that is leaving counts until it has gone, so that a hold changes nothing here.
  const finished = [
    ...entries.filter(([part]) => isRetiring(part)).map(([{ name }, entry]) => [name, entry] as const),
    ...staying,
  ].flatMap(([name, entry]) => {
    const number = entry[kindOf(entry)]?.finishedRevision;
    return number === undefined ? [] : [[name, number] as const];
  });
  return {
    ...(pick(settings, SETTING_KEYS) as Inputs),
    format: STATE_FORMAT,
    phase: PHASES.find((each) => phases.includes(each)) ?? phase,
    members,
    retiring: retiring.length > 0 ? retiring : undefined,
    endpoints: endpointsOf(members),
    finishedRevisions: finished.length > 0 ? Object.fromEntries(finished) : undefined,
  };
}

export function memberChanges(part: Part, state: State): Change[] {
  const { name, kind, wanted, type, operation } = part;
  const at = ["members", name];
  const shown = state.members[name];
  if (!wanted) return [];
  // A member that has moved is shown against its old place.
  const stored = part.stored ?? shown;
  if (!stored || !shown || kindOf(stored) !== kind) return [{ path: at, kind: shown ? "update" : "add" }];
  const before = { ...stored[kind], ...pick(part.inputs, RELEASE_KEYS) };
  const own = type.diff(part.inputs, before, [], operation).changes;
  return [
    ...changesBetween(pick(stored, ENTRY_KEYS), pick(wanted, ENTRY_KEYS), at),
    ...own.map((change) => (change === UNSETTLED ? change : { ...change, path: [...part.path, ...change.path] })),
    ...(stored === shown ? [] : [{ path: at, kind: "update" } as const]),
  ];
}

export function changesOf(inputs: Inputs, state: State, parts: readonly Part[]): Change[] {
  const changes = [
    ...changesBetween(pick(state, SETTING_KEYS), pick(inputs, SETTING_KEYS)),
    ...phaseChanges(inputs, state),
  ];
  // While `finish` is "rollback" the program's members are not deployed, so they cannot be out of date.
  if (inputs.finish === "rollback") return changes;
  const dropped = Object.keys(state.members).filter((name) => !Object.hasOwn(asProperties(inputs.members), name));
  const isDue =
    inputs.finish !== "hold" &&
    parts.some(({ wanted, stored }) => !wanted && state.retiring?.some((each) => each === stored));
  return [
    ...changes,
    ...parts.flatMap((part) => memberChanges(part, state)),
    ...dropped.map((name): Change => ({ path: ["members", name], kind: "delete" })),
    ...(isDue ? [{ path: ["retiring"], kind: "delete" } as const] : []),
  ];
}
