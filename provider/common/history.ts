// Who deployed which revision, and the earlier ones that a host keeps for `berth rollback`.
import type { HostRecord, Numbered } from "./record";

const MOST_EVENTS = 100;

export interface Origin {
  readonly at: string;
  readonly by: string;
  readonly commit?: string;
  readonly branch?: string;
  readonly hasUncommittedChanges?: boolean;
}

export interface Provenance {
  /** Of the release that first deployed its content. */
  readonly origin?: Origin & { readonly release: string };
  /** Set where `berth rollback` made it of an earlier revision. */
  readonly returned?: Origin & { readonly to: number };
}

export interface Event extends Provenance {
  readonly number: number;
  /** "rolled back" is written as the rollback begins, so it is true only once the revision is not pending. */
  readonly outcome: "finished" | "rolled back" | "rollback failed";
  /** By service or unit: its image. */
  readonly parts?: Record<string, string>;
}

/** "return failed": `berth rollback` could not bring the earlier revision back, and the later one has stayed. */
export type Setback = "rolled back" | "return failed";

export function setbackOf(undone: Provenance | undefined): Setback {
  return undone?.returned ? "return failed" : "rolled back";
}

function standing<Revision extends Numbered>(
  { held, finished }: HostRecord<Revision>,
  number: number,
): Revision | undefined {
  return [held, finished].find((revision) => revision?.number === number);
}

/** Above those that failed too, so that a number stands for one revision. */
function nextNumber({ history = [], finished, held, pending }: HostRecord<Numbered>): number {
  return 1 + Math.max(...[...history, finished, held, ...(pending?.revisions ?? [])].map((each) => each?.number ?? 0));
}

/** Gives the revision as a release deploys it. One that is deployed again keeps its number and its provenance. */
export function stamped<Revision extends Numbered>(
  record: HostRecord<Revision>,
  revision: Revision,
  release: string,
  now: Origin | undefined,
): Revision {
  const { number, origin, returned } = standing(record, revision.number) ?? {
    origin: now && { ...now, release },
    ...revision,
    number: nextNumber(record),
  };
  return { ...revision, number, release, origin, returned };
}

/** The earlier revision, as the next one. */
export function returningTo<Revision extends Numbered>(
  record: HostRecord<Revision>,
  number: number,
  now: Origin | undefined,
): Revision {
  const earlier = record.earlier?.find((revision) => revision.number === number);
  if (!earlier || !now) throw new Error(`Revision ${number} is no longer kept. Deploy that version again.`);
  return {
    ...earlier,
    origin: earlier.origin,
    number: nextNumber(record),
    returned: { ...now, to: number },
  };
}

export function withEvent(
  record: HostRecord<Numbered>,
  revision: Numbered | undefined,
  outcome: Event["outcome"],
): Event[] | undefined {
  if (!revision || revision.number === record.finished?.number) return record.history;
  const { number, origin, returned, parts } = revision;
  return [...(record.history ?? []), { number, origin, returned, parts, outcome }].slice(-MOST_EVENTS);
}

/** The revision that the pending release brings, unless it deploys the current one again. */
export function openOf<Revision extends Numbered>(record: HostRecord<Revision>): Revision | undefined {
  const last = record.pending?.revisions.at(-1);
  return last && !standing(record, last.number) ? last : undefined;
}

/** The history with the pending release's revision in it, once. */
export function withOpenEvent(record: HostRecord<Numbered>, outcome: Event["outcome"]): Event[] | undefined {
  const { history = [], pending } = record;
  const open = openOf(record);
  if (pending?.phase !== "rolling-back") return withEvent(record, open, outcome);
  const listed = history.findLast(({ number }) => number === open?.number);
  return record.history?.map((event) => (event === listed ? { ...event, outcome } : event));
}

/** Whether all revisions before this one have failed. */
export function isFirst({ history = [] }: HostRecord<Numbered>, number: number): boolean {
  const before = history.filter((event) => event.number < number);
  const numbers = new Set(before.map((event) => event.number));
  return numbers.size === number - 1 && before.every(({ outcome }) => outcome !== "finished");
}

/** What is kept once `revision` is finished. A return drops the revision that it undoes, so the next goes further back. */
export function earlierThan<Revision extends Numbered>(
  { earlier = [], finished }: HostRecord<Revision>,
  revision: Revision,
  most: number,
): Revision[] {
  const { number, returned } = revision;
  if (number === finished?.number || !finished) return earlier.slice(0, most);
  return (returned ? earlier.filter((each) => each.number < returned.to) : [finished, ...earlier]).slice(0, most);
}

/** The revisions whose files and images must stay: none, once the deployment itself goes. */
export function withEarlier<Revision extends Numbered>(
  { earlier = [] }: HostRecord<Revision>,
  kept: readonly Revision[],
): Revision[] {
  return kept.length > 0 ? [...kept, ...earlier] : [];
}

/** The last revision that a release finished. A hold does not change it, nor does any rollback. */
export function lastFinished({ history = [], finished }: HostRecord<Numbered>): number | undefined {
  return history.findLast(({ outcome, returned }) => outcome === "finished" && !returned)?.number ?? finished?.number;
}
