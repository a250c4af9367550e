// A Release's members. Each is handled by the code of its own resource type, as if it stood alone.
import { InputError } from "../common/errors";
import { asProperties, digestOf, leaves, omit, pick, same, type Path, type Properties } from "../common/json";
import type { Reporter } from "../common/step";
import { hasUnknown } from "../common/unknown";
import { RELEASE_KEYS, type Check, type ReleaseSettings } from "../release/schema";
import { deployableOf, MEMBER_TYPES } from ".";
import type { Deployable, Phase } from "./deployable";
import type { Applied, Operation } from "./resource";

export type Kind = keyof typeof MEMBER_TYPES;
export const KINDS = Object.keys(MEMBER_TYPES) as Kind[];
export const ENTRY_KEYS = ["after", "verify", "timeoutSeconds"];

/** A member in the inputs or in the state: under its kind stand its own inputs or state, without the release's settings. */
export type Entry = Properties &
  Partial<Record<Kind, Properties>> & {
    after?: string[];
    verify?: Check[];
    timeoutSeconds?: number;
    /** In the state: how to reach it once the program no longer says. */
    access?: Properties;
  };

export type Inputs = Properties & ReleaseSettings & { members: Record<string, Entry>; forget: string[] };

export type State = Inputs & {
  format: number;
  phase: Phase;
  /** Members that the program has dropped or moved, and that have not been removed yet. */
  retiring?: (Entry & { name: string })[];
};

function prefixed(report: Reporter, name: string): Reporter {
  return {
    status: (message) => report.status(`${name}: ${message}`),
    info: (message) => report.info(message.replace(/^/gm, () => `${name}: `)),
    warn: (message) => report.warn(`${name}: ${message}`),
  };
}

export function kindOf(entry: Entry): Kind {
  return KINDS.find((kind) => entry[kind] !== undefined) ?? "compose";
}

export function operationOf(name: string, release: Operation): Operation {
  return { ...release, urn: `${release.urn}::${name}`, member: name, report: prefixed(release.report, name) };
}

export function settingsFor(entry: Entry, release: Properties): Properties {
  return { ...pick(release, RELEASE_KEYS), verify: [], ...pick(entry, ["timeoutSeconds"]) };
}

export function withPrefix(error: unknown, path: Path): unknown {
  if (!(error instanceof InputError)) return error;
  return new InputError(error.faults.map((fault) => ({ ...fault, path: [...path, ...fault.path] })));
}

/** One member in one place, with what the program wants of it, what the state has of it, or both. */
export class Part {
  readonly kind: Kind;
  readonly operation: Operation;

  constructor(
    readonly name: string,
    readonly type: Deployable,
    readonly wanted: Entry | undefined,
    readonly stored: Entry | undefined,
    private readonly release: Properties,
    operation: Operation,
  ) {
    this.kind = kindOf(this.entry);
    this.operation = operationOf(name, operation);
  }

  get entry(): Entry {
    return this.wanted ?? this.stored ?? {};
  }

  get after(): string[] {
    return this.entry.after ?? [];
  }

  get path(): Path {
    return ["members", this.name, this.kind];
  }

  get state(): Properties | undefined {
    return this.stored && { ...this.stored[this.kind], ...settingsFor(this.entry, this.release) };
  }

  get inputs(): Properties {
    const own = this.wanted?.[this.kind] ?? { ...this.stored?.[this.kind], ...this.stored?.access };
    return { ...own, ...settingsFor(this.entry, this.release) };
  }

  /** The id has the place in it, so that removing a member's old place spares the new one if both are one machine. */
  resource(releaseId: string): Applied {
    const id = `${releaseId}/${this.name}/${digestOf(this.type.placeOf(this.inputs)).slice(0, 12)}`;
    return { id, inputs: this.inputs, state: this.state };
  }

  /** Its entry in the release's state. `settings` is the entry to take `after` and the like from. */
  entryWith(state: Properties, settings = this.entry): Entry {
    const access = this.inputs.host === undefined ? undefined : { host: this.inputs.host };
    const entry = { ...pick(settings, ENTRY_KEYS), [this.kind]: omit(state, RELEASE_KEYS), access };
    // What the program no longer names may hold secrets that it no longer names either.
    const { secrets } = this.operation;
    if (!this.wanted) for (const secret of secrets.foundIn(leaves(entry).map(String))) secrets.add(secret);
    return entry;
  }
}

function isSamePlace(type: Deployable, wanted: Entry, stored: Entry): boolean {
  const kind = kindOf(wanted);
  if (kindOf(stored) !== kind) return false;
  const [to, from] = [wanted, stored].map((entry) => type.placeOf(asProperties(entry[kind])));
  return to === undefined || from === undefined || hasUnknown(to) || same(to, from);
}

/** Pairs the program's members with the stored ones. A stored one that is left over is leaving, unless it is forgotten. */
export async function pairParts(inputs: Inputs, state: State | undefined, operation: Operation): Promise<Part[]> {
  const stored: [string, Entry][] = [
    ...Object.entries(state?.members ?? {}),
    ...(state?.retiring ?? []).map((entry): [string, Entry] => [entry.name, entry]),
  ];
  const parts: Part[] = [];
  for (const [name, wanted] of Object.entries(inputs.members)) {
    const type = await deployableOf(kindOf(wanted));
    const index = stored.findIndex(([other, entry]) => other === name && isSamePlace(type, wanted, entry));
    const [match] = index < 0 ? [] : stored.splice(index, 1);
    parts.push(new Part(name, type, wanted, match?.[1], inputs, operation));
  }
  for (const [name, entry] of stored.filter(([each]) => !inputs.forget.includes(each))) {
    parts.push(new Part(name, await deployableOf(kindOf(entry)), undefined, entry, inputs, operation));
  }
  return parts;
}
