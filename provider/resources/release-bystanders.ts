// A release that only adds or removes hosts leaves the other members out: no lock, no check and no write.
import { pick, same } from "../common/json";
import { all } from "../common/parallel";
import { RELEASE_KEYS } from "../release/schema";
import { fleetNameOf } from "./release-fleet";
import type { Inputs, Part, State } from "./release-members";
import { memberChanges } from "./release-state";

/** A hold is ended by all members together, and a check on "the host" means the first member's. */
function needsEveryMember(inputs: Inputs, state: State): boolean {
  return (
    inputs.finish !== "auto" ||
    state.phase !== "finished" ||
    inputs.verify.some(({ on }) => on === "host") ||
    !same(pick(inputs, RELEASE_KEYS), pick(state, RELEASE_KEYS))
  );
}

/** The batches shift with the list of hosts, so `after` does not count. */
function isUnchanged(part: Part, state: State): boolean {
  return memberChanges(part, state).every(({ path }) => path[2] === "after");
}

/** All members that stay, or none: one that a killed run has left behind needs the others to be recovered. */
export async function bystandersOf(parts: readonly Part[], inputs: Inputs, state: State | undefined): Promise<Part[]> {
  if (!state || needsEveryMember(inputs, state)) return [];
  const staying = parts.filter(({ wanted, stored }) => wanted && stored);
  const fleets = new Set(staying.flatMap(({ name }) => fleetNameOf(name) ?? []));
  const comingOrGoing = [
    ...parts.filter((part) => !staying.includes(part)).map(({ name }) => name),
    ...Object.keys(state.members).filter((name) => !Object.hasOwn(inputs.members, name)),
  ].map(fleetNameOf);
  if (comingOrGoing.length === 0 || !comingOrGoing.every((name) => name !== undefined && fleets.has(name))) return [];
  // Without `catchUp`, only a release would learn what a killed run has left.
  if (!staying.every((part) => part.type.catchUp && isUnchanged(part, state))) return [];
  return (await all(staying, (part) => part.catchUp())).some(Boolean) ? [] : staying;
}
