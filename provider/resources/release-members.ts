// A Release's members. Each is handled by the code of its own resource type, as if it stood alone.
import { InputError } from "../common/errors";
import { digestOf, omit, pick, type Path, type Properties } from "../common/json";
import type { Reporter } from "../common/step";
import type { Preflight } from "../release/config";
import { RELEASE_KEYS, type Check, type ReleaseSettings } from "../release/schema";
import { MEMBER_TYPES } from ".";
import type { Deployable, Phase } from "./deployable";
import type { Applied, Operation } from "./resource";

export type Kind = keyof typeof MEMBER_TYPES;
export const KINDS = Object.keys(MEMBER_TYPES) as Kind[];
/** The kinds that deploy to a host. */
export const HOSTED_KINDS: readonly Kind[] = ["compose", "swarm", "container", "target"];
export const ACCESS_KEYS = ["host", "nodes"];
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

export type Inputs = Properties &
  ReleaseSettings & { members: Record<string, Entry>; forget: string[]; preflight?: Preflight };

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

export function hostedOf(entry: Entry): Properties | undefined {
  return HOSTED_KINDS.includes(kindOf(entry)) ? entry[kindOf(entry)] : undefined;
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

  /** The id follows the place, not the name: a renamed member keeps it, and removing an old place spares the new one. */
  resource(releaseId: string): Applied {
    const id = `${releaseId}/${digestOf(this.type.placeOf(this.inputs)).slice(0, 12)}`;
    return { id, inputs: this.inputs, state: this.state };
  }

  async catchUp(): Promise<Properties | undefined> {
    const { state, ...resource } = this.resource(this.operation.id ?? "");
    return this.wanted && state && this.type.catchUp?.({ ...resource, state }, this.operation);
  }

  /** Its entry in the release's state. `settings` is the entry to take `after` and the like from. */
  entryWith(state: Properties, settings = this.entry): Entry {
    const given = pick(this.inputs, ACCESS_KEYS);
    const access = Object.keys(given).length > 0 ? given : undefined;
    const entry = { ...pick(settings, ENTRY_KEYS), [this.kind]: omit(state, RELEASE_KEYS), access };
    // What the program no longer names may hold secrets that it no longer names either.
    if (!this.wanted) this.operation.secrets.addFoundIn(entry);
    return entry;
  }
}
