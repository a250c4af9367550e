// Tells which of a Release's stored members each of the program's is, and which are leaving.
import { InputError } from "../common/errors";
import { asProperties, pick, same, type Properties } from "../common/json";
import { all } from "../common/parallel";
import type { Reporter } from "../common/step";
import { suggest } from "../common/suggest";
import { hasUnknown } from "../common/unknown";
import { deployableOf } from ".";
import type { Deployable } from "./deployable";
import {
  ACCESS_KEYS,
  HOSTED_KINDS,
  hostedOf,
  kindOf,
  Part,
  type Entry,
  type Inputs,
  type State,
} from "./release-members";
import type { Operation } from "./resource";

/** `undefined` where that cannot be told. */
function isSamePlace(type: Deployable, wanted: Entry, stored: Entry): boolean | undefined {
  const kind = kindOf(wanted);
  if (kindOf(stored) !== kind) return false;
  const [to, from] = [wanted, stored].map((entry) => type.placeOf(asProperties(entry[kind])));
  return to === undefined || from === undefined || hasUnknown(to) ? undefined : same(to, from);
}

/** A project or unit is one member's. A stack or namespace may be several's, so there the services tell. */
function isRenamed(type: Deployable, wanted: Entry, stored: Entry): boolean {
  const kind = kindOf(wanted);
  const namesIn = (entry: Entry): string[] =>
    Object.keys(asProperties(entry[kind]?.services ?? entry[kind]?.deployments));
  const isAlike = HOSTED_KINDS.includes(kind) || namesIn(wanted).some((name) => namesIn(stored).includes(name));
  return isAlike && isSamePlace(type, wanted, stored) === true;
}

export function storedEntries(state: State | undefined): [string, Entry][] {
  return [
    ...Object.entries(state?.members ?? {}),
    ...(state?.retiring ?? []).map((entry): [string, Entry] => [entry.name, entry]),
  ];
}

/** Pairs the program's members with the stored ones. A stored one that is left over is leaving, unless it is forgotten. */
export async function pairParts(
  inputs: Inputs,
  state: State | undefined,
  operation: Operation,
  oldInputs?: Properties,
): Promise<Part[]> {
  const stored = storedEntries(state);
  const take = (test: (name: string, entry: Entry) => boolean): Entry | undefined => {
    const index = stored.findIndex(([name, entry]) => test(name, entry));
    return index < 0 ? undefined : stored.splice(index, 1)[0]?.[1];
  };
  const members = await all(Object.entries(inputs.members), async ([name, wanted]) => ({
    name,
    wanted,
    type: await deployableOf(kindOf(wanted)),
  }));
  const byName = members.map(({ name, wanted, type }) =>
    take((other, entry) => other === name && isSamePlace(type, wanted, entry) !== false),
  );
  const parts = members.map(({ name, wanted, type }, index) => {
    const match = byName[index] ?? take((_, entry) => isRenamed(type, wanted, entry));
    return new Part(name, type, wanted, match, inputs, operation);
  });
  for (const [name, entry] of stored.filter(([each]) => !inputs.forget.includes(each))) {
    const type = await deployableOf(kindOf(entry));
    const last = asProperties(asProperties(oldInputs?.members)[name]) as Entry;
    const hosted = hostedOf(last);
    if (hosted && isSamePlace(type, last, entry)) entry.access = pick(hosted, ACCESS_KEYS);
    parts.push(new Part(name, type, undefined, entry, inputs, operation));
  }
  return parts;
}

/** A name in `forget` that is misspelt would have the member removed, with its data if it asks for that. */
export function checkForget(
  { forget }: Inputs,
  state: State | undefined,
  parts: readonly Part[],
  report: Reporter,
): void {
  const stored = storedEntries(state);
  const leaving = parts.filter(({ wanted }) => !wanted).map(({ name }) => name);
  for (const [index, name] of forget.entries()) {
    const entry = stored.find(([other]) => other === name)?.[1];
    if (!entry && leaving.length > 0 && !state?.forget.includes(name)) {
      throw InputError.at(["forget", index], `"${name}" is no member that was deployed. ${suggest(name, leaving)}`);
    }
    const phase = entry?.[kindOf(entry)]?.phase;
    if ((phase === "held" || phase === "interrupted") && !parts.some(({ stored: own }) => own === entry)) {
      report.warn(`${name} is forgotten while it is ${phase}. It is neither finished nor rolled back.`);
    }
  }
}
