// How a deployment's last release has ended, what serves, and what leads on. `up`, `status`, `history` and `rollback`
// all take their words from here.
import { openOf, setbackOf, type Event, type Setback } from "../common/history";
import { currentOf, LEFT_UNFINISHED, upgradingOf } from "../common/record";
import { abridged } from "../common/text";
import { quote } from "../host/script";
import { partsOf } from ".";
import type { Recollection } from "./deployable";

export type Verdict = Event["outcome"] | "held" | Setback | "rolling back" | "interrupted" | "not deployed";

/** A resource or one of its members. Nothing is seen of one whose host or server does not answer. */
export interface Sighting {
  readonly name: string;
  readonly seen?: Recollection;
}

/** One that has ended is a job, or is in `drift`. */
const AT_REST = /^(healthy|running|not running|exited \(\d+\)|complete|failed)$/;
const ON_ITS_WAY = /^(starting|created|new|pending|assigned|accepted|preparing|ready)$/;

/** What keeps it from being wholly the current revision, and healthy. */
export function troublesOf({ drift, parts }: Recollection): string[] {
  const ailing = parts.filter(({ name, status }) => !AT_REST.test(status) && !(name in drift));
  return [
    ...Object.entries(drift).map(([name, what]) => `${name}: ${what}`),
    ...ailing.map(({ name, status }) => `${name}: ${status}`),
  ];
}

/** Its record awaits a run. */
export function isOpen({ phase }: Recollection): boolean {
  return phase === "interrupted";
}

/** Another member has finished or held the release that this one has pending, so the next run goes forward. */
export function isCommitted({ record }: Recollection, members: readonly Sighting[]): boolean {
  const release = record && upgradingOf(record)?.release;
  return release !== undefined && members.some(({ seen }) => currentOf(seen?.record)?.release === release);
}

export function verdictOf(seen: Recollection, members: readonly Sighting[]): Verdict {
  const { record, traces, parts } = seen;
  if (!record) {
    return seen.isRollingBack
      ? "rollback failed"
      : isOpen(seen)
        ? "interrupted"
        : seen.phase === "held"
          ? "held"
          : "finished";
  }
  const { pending, held, finished, setback } = record;
  if (!pending || pending.phase === "finishing") {
    return setback ?? (held ? "held" : finished ? "finished" : "not deployed");
  }
  if (isCommitted(seen, members)) return "interrupted";
  const undone = traces?.undone.get(record.undo ?? "");
  if (undone?.isComplete) {
    if (troublesOf(seen).length === 0) return setbackOf(openOf(record));
    return parts.some(({ status }) => ON_ITS_WAY.test(status)) ? "rolling back" : "rollback failed";
  }
  if (traces?.isUndoing) return "rolling back";
  // A deployer that gives its lock back has done what it could.
  return !traces?.isLocked && (undone || pending.phase === "rolling-back") ? "rollback failed" : "interrupted";
}

/** The parts that run the revision of an unfinished release, each with what Docker says of it. */
export function leftUnfinished({ drift }: Recollection): string[] {
  return Object.entries(drift).flatMap(([name, what]) =>
    what.includes(LEFT_UNFINISHED) ? [name + what.slice(what.indexOf(LEFT_UNFINISHED) + LEFT_UNFINISHED.length)] : [],
  );
}

function servingOnServer({ parts, drift }: Recollection, again: string): string {
  const each = parts.map(({ name, image }) =>
    name in drift ? `${name} is not at rest (${drift[name]})` : `${name} serves ${image ?? "its own image"}${again}`,
  );
  return each.join("; ") || "nothing serves";
}

function servingOnHost(seen: Recollection, record: NonNullable<Recollection["record"]>, again: string): string {
  const [current, open, troubles] = [currentOf(record), openOf(record), abridged(troublesOf(seen))];
  if (!current) return troubles ? `no revision is finished, and this is left: ${troubles}` : "nothing serves";
  const left = abridged(leftUnfinished(seen));
  if (open && left) {
    return `revision ${open.number} is unfinished, and stands in for revision ${current.number}: ${left}`;
  }
  if (troubles) return `revision ${current.number} is deployed, but does not serve as it should: ${troubles}`;
  return current.returned
    ? `revision ${current.returned.to} serves again, as revision ${current.number}`
    : `revision ${current.number} serves${again}${record.held ? ", and is held" : ""}`;
}

/** One sentence, after the member's name if it has one. */
export function describeServing({ name, seen }: Sighting, isAgain = false): string {
  const again = isAgain ? " again" : "";
  const text = !seen
    ? "what serves is not known, as there is no answer from there"
    : seen.record
      ? servingOnHost(seen, seen.record, again)
      : servingOnServer(seen, again);
  if (name !== "") return `${name}: ${text}.`;
  return `${seen && !seen.record && seen.parts.length > 0 ? text : text.charAt(0).toUpperCase() + text.slice(1)}.`;
}

function commandOf(verb: string, urn: string, member = "", ...options: string[]): string {
  const { name, stack } = partsOf(urn);
  const words = [member === "" ? name : `${name}/${member}`, ...options, "--stack", stack];
  return `\`berth ${verb} ${words.map((word) => (/^[\w@./-]+$/.test(word) ? word : quote(word))).join(" ")}\``;
}

/** The returns that pass over a revision which cannot run. */
export function describeFurtherBack(urn: string, members: readonly Sighting[]): string[] {
  return members.flatMap(({ name, seen }) => {
    const tried = seen?.record?.history?.at(-1);
    const below = (tried?.outcome === "finished" ? undefined : tried?.returned?.to) ?? Infinity;
    const number = seen?.record?.earlier?.find((kept) => kept.number < below)?.number;
    return number === undefined
      ? []
      : [`${commandOf("rollback", urn, name, "--to", String(number))} goes further back, to revision ${number}.`];
  });
}

/** The commands that lead out of a release that has not ended. Nothing where all members are at rest. */
export function describeWayOut(urn: string, members: readonly Sighting[]): string[] {
  const rollback = commandOf("rollback", urn);
  const open = members.filter(({ seen }) => seen && isOpen(seen));
  const having = (...verdicts: Verdict[]): Sighting[] =>
    open.filter(({ seen }) => seen && verdicts.includes(verdictOf(seen, members)));
  if (members.some(({ seen }) => !seen)) {
    return [`Once all answer again, ${commandOf("status", urn)} shows what serves, and \`pulumi up\` carries on.`];
  }
  if (open.length === 0) return [];
  const failed = having("rollback failed");
  const isWaiting = ({ seen }: Sighting): boolean =>
    seen?.record?.undo !== undefined && !seen.traces?.undone.get(seen.record.undo)?.isComplete;
  const notes = [
    ...(open.some(({ seen }) => seen?.traces?.isLocked && !seen.traces.isUndoing)
      ? ["A deployer has the lock, and may still be at work."]
      : []),
    ...(open.some(isWaiting) ? ["Left alone, the host goes back to the previous revision by itself."] : []),
  ];
  if (failed.length === 0) {
    return [...notes, `\`pulumi up\` ends the release and deploys the program. ${rollback} ends it and goes back.`];
  }
  const mayGoFurther = having("interrupted").length === 0 && members.every(({ seen }) => !seen?.record?.held);
  return [
    ...notes,
    "`pulumi up` deploys a version that works, also if the previous revision cannot run.",
    `${rollback} tries the previous revision again.`,
    ...(mayGoFurther ? describeFurtherBack(urn, failed) : []),
  ];
}
