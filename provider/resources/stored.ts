// The deployments in a Pulumi state, for commands that act on them with no program.
import { isFirst } from "../common/history";
import { compareText, same, type Properties } from "../common/json";
import { all } from "../common/parallel";
import type { Numbered } from "../common/record";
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
  /** Nothing where a held upgrade is rolled back. */
  readonly to?: number;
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
  return [phase, record?.finished?.number, record?.held?.number];
}

function labelOf({ name, operation }: Piece): string {
  return name || partsOf(operation.urn).name;
}

/** Upgrades that were held on top of each other are one release. A member that it added has nothing to return to, and stays. */
export function changedByLastRelease<Known extends Pick<Recollection, "record">>(members: readonly Known[]): Known[] {
  const revisionOf = ({ record }: Known): Numbered | undefined => record?.finished;
  const firstSeriesOf = (member: Known): string => seriesOf(revisionOf(member)?.origin?.release ?? "");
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

/** Decides what a rollback does: to the pieces that the last release changed, or to those that `members` names. */
export async function planReturn(pieces: readonly Piece[], members?: readonly string[]): Promise<Return[]> {
  const known = await all(pieces, async (piece) => ({ piece, ...(await recall(piece)) }));
  if (known.some(({ phase }) => phase === "interrupted")) {
    throw new Error("A release is under way, or was interrupted. Run `pulumi up` to end it first.");
  }
  if (known.some(({ phase }) => phase === "held")) {
    if (members) throw new Error("A held release is rolled back whole. Name just the Release.");
    return known.map(({ piece, phase, record }) => ({
      piece,
      from: positionOf({ phase, record }),
      description: `${labelOf(piece)}: ${phase === "held" ? "rolls back the held upgrade" : "stays"}`,
    }));
  }
  const chosen = known.filter(({ piece }) => members?.includes(piece.name) ?? true);
  const onServer = chosen.find(({ record }) => !record);
  if (onServer) {
    const others = pieces.length > 1 ? " To roll back members on hosts alone, name them as release/member." : "";
    throw new Error(
      `${labelOf(onServer.piece)}: Berth keeps no finished revision of Rancher or Kubernetes services. Deploy the earlier version.${others}`,
    );
  }
  const changed = members || pieces[0]?.name === "" ? chosen : changedByLastRelease(chosen);
  const returns = changed.flatMap(({ piece, phase, record }): Return[] => {
    const [earlier, finished] = [record?.earlier?.[0], record?.finished];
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
  const role = { ...tenure, isLeaving: false, isAwaited: false, isUnchecked: true, returnsTo: to };
  const { target, host } = await type.enlist({ ...resource, inputs: { ...resource.inputs, finish } }, operation, role);
  const { timeoutSeconds } = resource.inputs as ReleaseSettings;
  return { name, after, target, host, timeoutSeconds, report: operation.report, verify: [], isLeaving: false };
}

/** As a release of its own: if the earlier revision does not become healthy, the present one comes back. */
export function runReturn(returns: readonly Return[], settings: Properties, operation: Operation): Promise<void> {
  const { run, report } = operation;
  const finish = returns.every(({ to }) => to === undefined) ? "rollback" : "auto";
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
    await new Release(members, { settings: release, hosts, report, signal: run.signal }).run();
  });
}
