// The deployments in a Pulumi state, for commands that act on them with no program.
import { isFirst } from "../common/history";
import { compareText, same, type Properties } from "../common/json";
import { all } from "../common/parallel";
import { currentOf, type Numbered } from "../common/record";
import { BOOKKEEPING, runStep } from "../common/step";
import type { Lockable } from "../hosted/lock";
import { Release } from "../release/machine";
import type { Member } from "../release/member";
import { ancestorsOf } from "../release/order";
import { seriesOf } from "../release/recovery";
import type { ReleaseSettings } from "../release/schema";
import { deployableOf, KINDS_BY_TYPE, partsOf } from ".";
import type { Deployable, Recollection } from "./deployable";
import { isFleet } from "./one-or-many";
import { withLocks, type Tenure } from "./locking";
import { storedParts } from "./release";
import type { State } from "./release-members";
import type { Applied, Operation, Stored } from "./resource";
import { isCommitted, isOpen, verdictOf } from "./verdict";

/** A resource that deploys alone, or one member of a `Release`. */
export interface Piece {
  /** Empty for a resource that deploys alone. */
  readonly name: string;
  readonly after: readonly string[];
  readonly type: Deployable;
  readonly resource: Stored;
  readonly operation: Operation;
}

export interface Return {
  readonly piece: Piece;
  /** Where it stood when this was planned, which is before the lock is taken. */
  readonly from: unknown;
  /** The kept revision, or what is rolled back in place of a return. */
  readonly to: number | "held" | "unfinished";
  readonly description: string;
}

export function isDeploying(type: string): boolean {
  return type === "berth:index:Release" || Object.hasOwn(KINDS_BY_TYPE, type);
}

export async function piecesOf(resource: Stored, operation: Operation): Promise<Piece[]> {
  const kind = KINDS_BY_TYPE[partsOf(operation.urn).type];
  if (kind && !isFleet(resource.state)) {
    return [{ name: "", after: [], type: await deployableOf(kind), resource, operation }];
  }
  const parts = await storedParts(resource.inputs, resource.state as State, operation);
  return parts.map((part) => {
    const { state = {}, ...own }: Applied = part.resource(resource.id);
    return {
      name: part.name,
      after: ancestorsOf(part, parts),
      type: part.type,
      resource: { ...own, state },
      operation: part.operation,
    };
  });
}

export function recall({ type, resource, operation }: Piece): Promise<Recollection> {
  const { report, run } = operation;
  return runStep({ report, signal: run.signal }, BOOKKEEPING, (step) => type.recall(resource, operation, step));
}

function positionOf({ phase, record }: Pick<Recollection, "phase" | "record">): unknown {
  return [phase, record?.finished?.number, record?.held?.number, record?.pending?.revisions.at(-1)?.release];
}

function labelOf({ name, operation }: Piece): string {
  return name || partsOf(operation.urn).name;
}

/** Upgrades that were held on top of each other are one release. A member that it added has nothing to return to, and stays. */
export function changedByLastRelease<Each extends Pick<Recollection, "record">>(members: readonly Each[]): Each[] {
  const revisionOf = ({ record }: Each): Numbered | undefined => record?.finished;
  const firstSeriesOf = (member: Each): string => seriesOf(revisionOf(member)?.origin?.release ?? "");
  const upgraded = members.filter(
    ({ record }) =>
      record?.finished?.origin && !isFirst(record, record.finished.returned?.to ?? record.finished.number),
  );
  const [newest] = upgraded.toSorted((a, b) =>
    compareText(revisionOf(b)?.origin?.at ?? "", revisionOf(a)?.origin?.at ?? ""),
  );
  const series = newest && firstSeriesOf(newest);
  const isLast = members
    .map(revisionOf)
    .some((revision) => revision?.returned ?? seriesOf(revision?.release ?? "") === series);
  if (newest && isLast) return upgraded.filter((member) => firstSeriesOf(member) === series);
  throw new Error("The last release upgraded no member. To return some all the same, name them as release/member.");
}

type Known = Recollection & { readonly piece: Piece };

/** What `up` would do first, and no more. */
function planRecovery(known: readonly Known[]): Return[] {
  const sightings = known.map((seen) => ({ name: seen.piece.name, seen }));
  return known.map((seen) => {
    const current = currentOf(seen.record)?.number;
    const goal = !seen.record ? "what ran before" : current === undefined ? "nothing" : `revision ${current}`;
    const action = !isOpen(seen)
      ? "stays"
      : seen.record?.pending?.phase === "finishing" || isCommitted(seen, sightings)
        ? "completes the release, which has passed its checks"
        : `ends the unfinished release, and goes back to ${goal}${seen.record ? "" : " unless a part of it is finished"}`;
    return {
      piece: seen.piece,
      from: positionOf(seen),
      to: "unfinished",
      description: `${labelOf(seen.piece)}: ${action}`,
    };
  });
}

/** Only a rollback that has failed can be passed over: any other may yet go forward, with all members. */
function assertNothingUnfinished(known: readonly Known[]): void {
  const sightings = known.map((seen) => ({ name: seen.piece.name, seen }));
  const isUnfinished = known.some(
    (seen) => isOpen(seen) && !["rollback failed", "rolling back"].includes(verdictOf(seen, sightings)),
  );
  if (!isUnfinished) return;
  throw new Error(
    "A release is under way, or was interrupted. End it first: run this again with no member and no --to.",
  );
}

function keptRevision({ piece, record }: Known, number: number | undefined): Numbered | undefined {
  const kept = record?.earlier ?? [];
  const wanted = number === undefined ? kept[0] : kept.find((each) => each.number === number);
  if (wanted || kept.length === 0) return wanted;
  const numbers = kept.map((each) => each.number).join(", ");
  throw new Error(`--to: ${labelOf(piece)} has no earlier revision ${number} on its host. It has ${numbers}.`);
}

/** Decides what a rollback does: to the pieces that the last release changed, or to those that `members` names. */
export async function planReturn(
  pieces: readonly Piece[],
  members?: readonly string[],
  number?: number,
): Promise<Return[]> {
  const known = await all(pieces, async (piece) => ({ piece, ...(await recall(piece)) }));
  if (!members && number === undefined && known.some(isOpen)) return planRecovery(known);
  assertNothingUnfinished(known);
  if (known.some(({ phase }) => phase === "held")) {
    if (members) throw new Error("A held release is rolled back whole. Name just the Release.");
    if (number !== undefined) throw new Error("--to: an upgrade is held. Roll that back first, without --to.");
    return known.map(({ piece, phase, record }) => ({
      piece,
      from: positionOf({ phase, record }),
      to: "held",
      description: `${labelOf(piece)}: ${phase === "held" ? "rolls back the held upgrade" : "stays"}`,
    }));
  }
  const chosen = known.filter(({ piece }) => members?.includes(piece.name) ?? true);
  if (number !== undefined && chosen.length > 1) {
    throw new Error("--to: each member numbers its own revisions. Name one, as release/member.");
  }
  const onServer = chosen.find(({ record }) => !record);
  if (onServer) {
    const others = pieces.length > 1 ? " To roll back members on hosts alone, name them as release/member." : "";
    throw new Error(
      `${labelOf(onServer.piece)}: Berth keeps no finished revision of Rancher or Kubernetes services. Deploy the earlier version.${others}`,
    );
  }
  const changed = members || number !== undefined || pieces[0]?.name === "" ? chosen : changedByLastRelease(chosen);
  const returns = changed.flatMap((each): Return[] => {
    const { piece, phase, record } = each;
    const [earlier, finished] = [keptRevision(each, number), record?.finished];
    if (!earlier) return [];
    const parts = Object.keys({ ...finished?.parts, ...earlier.parts }).filter(
      (name) => finished?.parts?.[name] !== earlier.parts?.[name],
    );
    const images =
      earlier.parts &&
      parts
        .map((name) => `\n  ${name}: ${finished?.parts?.[name] ?? "(none)"} => ${earlier.parts?.[name] ?? "(none)"}`)
        .join("");
    return [
      {
        piece,
        from: positionOf({ phase, record }),
        to: earlier.number,
        description: `${labelOf(piece)}: revision ${finished?.number} => ${earlier.number}${images ?? ""}`,
      },
    ];
  });
  const lacking = changed.filter(({ record }) => !record?.earlier?.length);
  if (lacking.length === 0 && returns.length > 0) return returns;
  const names = lacking.map(({ piece }) => labelOf(piece)).join(", ") || "It";
  throw new Error(
    `${names} has no earlier revision on its host. Deploy the earlier version. berth:keepRevisions says how many are kept.`,
  );
}

async function memberFor({ piece, to }: Return, finish: string, tenure: Tenure): Promise<Member> {
  const { name, after, type, resource, operation } = piece;
  const returnsTo = typeof to === "number" ? to : undefined;
  const role = { ...tenure, isLeaving: false, isAwaited: false, isUnchecked: true, returnsTo };
  const { target, host } = await type.enlist({ ...resource, inputs: { ...resource.inputs, finish } }, operation, role);
  const { timeoutSeconds } = resource.inputs as ReleaseSettings;
  return { name, after, target, host, timeoutSeconds, report: operation.report, verify: [], isLeaving: false };
}

/**
 * As a release of its own: if the earlier revision does not become healthy, the present one comes back.
 * Gives the members that have gone back: none, where an unfinished release had to be completed.
 */
export function runReturn(returns: readonly Return[], settings: Properties, operation: Operation): Promise<string[]> {
  const { run, report } = operation;
  const finish = returns.every(({ to }) => to === "held") ? "rollback" : "auto";
  const placeOf = ({ piece }: Return): Lockable | undefined =>
    piece.type.lockOf?.(piece.resource.inputs, piece.operation);
  return withLocks(returns, { placeOf }, operation, async (tenureOf) => {
    await all(returns, async ({ piece, from }) => {
      if (same(positionOf(await recall(piece)), from)) return;
      throw new Error(`${labelOf(piece)} has been deployed in the meantime. Nothing was changed. Look again.`);
    });
    const members = await all(returns, (each) => memberFor(each, finish, tenureOf(each)));
    // The checks were written for the revision that is going.
    const release = { ...(settings as ReleaseSettings), verify: [], finish } satisfies ReleaseSettings;
    const hosts = { deployer: run.hosts.local };
    const machine = new Release(members, { settings: release, hosts, report, signal: run.signal, isReturn: true });
    const isRecovery = returns.every(({ to }) => to === "unfinished");
    const back = await (isRecovery ? machine.recoverOnly() : machine.run().then(() => members));
    return back.map(({ name }) => name);
  });
}
