// What a host remembers of any deployment: who owns it, and its finished, held and pending revisions.
import { z } from "zod";
import {
  earlierThan,
  openOf,
  setbackOf,
  withEvent,
  withOpenEvent,
  type Event,
  type Provenance,
  type Setback,
} from "./history";
import { asProperties, parseJson } from "./json";
import type { Standing } from "./target";

export const RECORD_FORMAT = 1;

export interface Numbered extends Provenance {
  readonly number: number;
  /** The secret texts in it, so that a later run can still mask them. */
  readonly secrets: string[];
  /** The id of the last release that deployed it. An adopted revision has none. */
  readonly release?: string;
  /** By service or unit: its image, for the history. */
  readonly parts?: Record<string, string>;
}

export interface HostRecord<Revision extends Numbered> {
  readonly format: number;
  /** The URN, and the id once a release is complete, of the resource that owns the deployment. */
  owner: string;
  instance?: string;
  /** The owner's `removeDataOnDestroy`, for the preview of a resource that takes its place. */
  removesData?: boolean;
  finished?: Revision;
  held?: Revision;
  /** The finished revisions before that one, the newest first. */
  earlier?: Revision[];
  history?: Event[];
  /** Set where the last release is not the one that runs. One that changed nothing here has no event to say so. */
  setback?: Setback;
  /** Set before the first container is touched, and cleared after the last. */
  pending?: {
    readonly phase: "upgrading" | "rolling-back" | "finishing";
    readonly revisions: Revision[];
    /** The id of the held release that is being given up. */
    readonly abandoned?: string;
  };
  /** While it is set, the host runs the undo script of this id once no one has the lock. */
  undo?: string;
  /** The ids of the images that Berth pulled or built for it, by reference. No others are Berth's to prune. */
  brought?: Record<string, string>;
}

/** How `drift` starts for what runs a revision that has had no verdict, or that a rollback has not reached. */
export const LEFT_UNFINISHED = "left by an unfinished release";

/** The Pulumi resource that acts on a deployment. */
export interface Claimant {
  readonly urn: string;
  readonly id: string;
  readonly removesData?: boolean;
}

/** The revision that runs when no release is under way. */
export function currentOf<Revision extends Numbered>(record: HostRecord<Revision> | undefined): Revision | undefined {
  return record?.held ?? record?.finished;
}

export function revisionsOf<Revision extends Numbered>({ finished, held, pending }: HostRecord<Revision>): Revision[] {
  return [finished, held, ...(pending?.revisions ?? [])].filter((revision) => revision !== undefined);
}

export function upgradingOf<Revision extends Numbered>({ pending }: HostRecord<Revision>): Revision | undefined {
  return pending?.phase === "upgrading" ? pending.revisions.at(-1) : undefined;
}

export function phaseOf({ pending, held }: HostRecord<Numbered>): "finished" | "held" | "interrupted" {
  return pending ? "interrupted" : held ? "held" : "finished";
}

export function standingOf(record: HostRecord<Numbered>): Standing {
  const { pending, held, finished } = record;
  const idOf = (revision: Numbered | undefined): string[] =>
    revision?.release === undefined ? [] : [revision.release];
  return {
    interrupted: pending && (pending.phase === "finishing" ? "finish" : "upgrade"),
    held: held !== undefined,
    abandoned: pending?.abandoned,
    deployed: currentOf(record) !== undefined,
    releases: { pending: idOf(upgradingOf(record)), held: idOf(held), finished: idOf(finished) },
  };
}

/** The changes that each step of a release makes to the record. */
export const transitions = {
  upgrade<Revision extends Numbered>(record: HostRecord<Revision>, revision: Revision): Partial<HostRecord<Revision>> {
    return {
      history: withOpenEvent(record, "rollback failed"),
      pending: { phase: "upgrading", revisions: [...(record.pending?.revisions ?? []), revision] },
    };
  },
  commit<Revision extends Numbered>(
    record: HostRecord<Revision>,
    as: "held" | "finished",
    revision: Revision,
    { claimant: by, keepRevisions }: { readonly claimant: Claimant; readonly keepRevisions: number },
  ): Partial<HostRecord<Revision>> {
    return {
      ...(as === "finished" && {
        earlier: earlierThan(record, revision, keepRevisions),
        history: withEvent(record, revision, "finished"),
      }),
      held: undefined,
      [as]: revision,
      owner: by.urn,
      instance: by.id,
      removesData: by.removesData,
      undo: undefined,
      setback: undefined,
      pending: { phase: "finishing", revisions: [] },
    };
  },
  abandon<Revision extends Numbered>(record: HostRecord<Revision>): Partial<HostRecord<Revision>> {
    return {
      held: undefined,
      history: withOpenEvent({ ...record, history: withEvent(record, record.held, "rolled back") }, "rolled back"),
      pending: {
        phase: "rolling-back",
        revisions: revisionsOf({ ...record, finished: undefined }),
        abandoned: record.held?.release,
      },
    };
  },
  rollBack<Revision extends Numbered>(record: HostRecord<Revision>): Partial<HostRecord<Revision>> {
    return {
      history: withOpenEvent(record, "rolled back"),
      setback: record.pending?.phase === "finishing" || !record.pending ? record.setback : setbackOf(openOf(record)),
      pending: { ...record.pending, phase: "rolling-back", revisions: record.pending?.revisions ?? [] },
    };
  },
};

/**
 * By id, since an alias changes the URN, and a replacement on the same machine shares it. A resource that goes from
 * `host` to `hosts` adds the place to its id.
 */
export function isOwnedBy(record: HostRecord<Numbered>, { urn, id }: Claimant): boolean {
  return record.instance === undefined ? record.owner === urn : `${id}/`.startsWith(`${record.instance}/`);
}

export function inSameStack(a: string, b: string): boolean {
  return a.split("::", 2).join() === b.split("::", 2).join();
}

/** Throws unless the claimant may change the deployment. `subject` starts the message. */
export function assertOwner(record: HostRecord<Numbered>, claimant: Claimant, adopt: boolean, subject: string): void {
  if (record.owner === claimant.urn || isOwnedBy(record, claimant)) return;
  const isSibling = inSameStack(record.owner, claimant.urn);
  if (isSibling && adopt) return;
  const remedy = isSibling
    ? "If that is this resource under an earlier name, add an alias, or set adopt: true."
    : "Choose another name.";
  throw new Error(`${subject} belongs to ${record.owner}. ${remedy}`);
}

const storedRevision = z.object({ number: z.int(), secrets: z.array(z.string()), model: z.object({}) });

/** What `parseStored` asks of a record, with the fields of its own kind. */
export function recordSchema(own: z.ZodRawShape): z.ZodType {
  return z.object({
    owner: z.string(),
    finished: storedRevision.optional(),
    held: storedRevision.optional(),
    earlier: z.array(storedRevision).optional(),
    history: z.array(z.object({ number: z.int() })).optional(),
    pending: z.object({ phase: z.string(), revisions: z.array(storedRevision) }).optional(),
    ...own,
  });
}

/** `place` names the file and its host. `schema` has what cannot be missing. */
export function parseStored<Stored extends { format: number }>(
  json: string,
  place: string,
  schema: z.ZodType = z.unknown(),
): Stored | undefined {
  if (json === "") return undefined;
  const stored = parseJson(json);
  const { format } = asProperties(stored);
  if (typeof format === "number" && format > RECORD_FORMAT) {
    throw new Error(`${place} has format ${format}, and this Berth reads ${RECORD_FORMAT}. Upgrade pulumi-berth.`);
  }
  if (format === RECORD_FORMAT && schema.safeParse(stored).success) return stored as Stored;
  throw new Error(`${place} is damaged. Restore it from a backup, or remove it and set adopt: true.`);
}
