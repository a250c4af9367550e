// A member with `hosts` becomes one member for each, `web@web1`, and its batches become their `after`.
import { InputError } from "../common/errors";
import { omit, pick } from "../common/json";
import { hasUnknown } from "../common/unknown";
import { strictObject, validate } from "../common/validate";
import { machineNameOf, machineOf, type HostSpec } from "../host/schema";
import { FLEET_KEYS, fleetShape, inBatches } from "../release/batches";
import { hostedOf, kindOf, withPrefix, type Entry } from "./release-members";

const fleetSchema = strictObject(fleetShape);

export function nameOn(name: string, host: HostSpec | undefined): string {
  return `${name}@${machineNameOf(host) || "localhost"}`;
}

/** The name that `nameOn` was given. A member of the program's own has no `@`. */
export function fleetNameOf(name: string): string | undefined {
  return /^([^@]*)@/.exec(name)?.[1];
}

/** Gives nothing while a host is not known. */
function spread(name: string, entry: Entry): [string, Entry][] | undefined {
  const [kind, body = {}] = [kindOf(entry), hostedOf(entry)];
  const given = kind === "compose" || kind === "container" ? pick(body, FLEET_KEYS) : {};
  const [stray] = Object.keys(given);
  if (stray === undefined) return [[name, entry]];
  if (given.hosts === undefined) throw InputError.at([stray], "applies only with hosts. Remove it.");
  if (body.host !== undefined) throw InputError.at(["host"], "cannot go with hosts. Give one of them.");
  const { hosts, canary, batch } = validate(fleetSchema, given) ?? {};
  if (!hosts || hasUnknown(hosts.map(machineOf))) return undefined;
  const names = hosts.map((host) => nameOn(name, host));
  const twice = names.findIndex((each, index) => names.indexOf(each) < index);
  if (twice >= 0) throw InputError.at(["hosts", twice], "names a machine for the second time. Remove it.");
  const batches = inBatches(hosts, canary, batch);
  return batches.flatMap((together, index) => {
    const after = [...(entry.after ?? []), ...(batches[index - 1] ?? []).map((host) => nameOn(name, host))];
    return together.map((host): [string, Entry] => [
      nameOn(name, host),
      { ...entry, after, [kind]: { ...omit(body, FLEET_KEYS), host } },
    ]);
  });
}

/** One that comes after such a member comes after all its hosts. */
export function spreadMembers(members: Record<string, Entry>): Record<string, Entry> | undefined {
  const spreads = new Map<string, [string, Entry][]>();
  for (const [name, entry] of Object.entries(members)) {
    try {
      const entries = spread(name, entry);
      if (!entries) return undefined;
      spreads.set(name, entries);
    } catch (error) {
      throw withPrefix(error, ["members", name, kindOf(entry)]);
    }
  }
  const namesOf = (name: string): string[] => spreads.get(name)?.map(([each]) => each) ?? [name];
  return Object.fromEntries(
    [...spreads.values()].flat().map(([name, entry]) => [name, { ...entry, after: entry.after?.flatMap(namesOf) }]),
  );
}
