// The changes that are neither finished nor rolled back. The server has the last word on them; Pulumi's state adds what
// it cannot record: that an upgrade passed its checks, a change of scale alone, and a rollback that is not complete.
import { isKnownToBeGone } from "../common/holder";
import type { Standing } from "../common/target";
import { scaleToRestore, type Restore } from "./mark";
import type { View } from "./platform";

export interface OpenChange {
  readonly release: string;
  readonly phase: "upgrading" | "held" | "rolling-back";
  readonly kind: "creation" | "upgrade" | "scale";
  readonly restore: Restore;
}

export function isOwnedBy(view: View, owner: string): boolean {
  return view.mark?.owner === owner;
}

/** The owner has an unfinished change on the server that the state lacks. */
export function isUnnoted(view: View, noted: OpenChange | undefined, owner: string): boolean {
  return isOwnedBy(view, owner) && view.unfinished !== undefined && noted?.release !== view.mark?.release;
}

/** Something other than `up` has completed the rollback, such as `berth rollback`. */
function isBack(view: View, { kind, restore }: OpenChange): boolean {
  const isAsBefore = restore.wasStopped ? view.isStopped : view.isHealthy;
  return (
    kind !== "creation" &&
    isAsBefore &&
    view.unfinished === undefined &&
    scaleToRestore(restore, view.spec.scale) === undefined
  );
}

export function openChangeOf(view: View, noted: OpenChange | undefined, owner: string): OpenChange | undefined {
  const mark = isOwnedBy(view, owner) ? view.mark : undefined;
  const isNoted = noted !== undefined && noted.release === mark?.release;
  if (mark && view.unfinished) {
    return isNoted
      ? noted
      : { release: mark.release, phase: "upgrading", kind: view.unfinished, restore: mark.restore ?? {} };
  }
  if (noted?.phase === "rolling-back") return !isNoted && isBack(view, noted) ? undefined : noted;
  if (!noted || isNoted) return undefined;
  if (noted.kind === "scale") return noted;
  // Someone has rolled it back, which leaves the scale as it was.
  return scaleToRestore(noted.restore, view.spec.scale) === undefined
    ? undefined
    : { ...noted, phase: "rolling-back", kind: "scale" };
}

/** Says whose unfinished upgrade stands in the way, if anyone's does. */
export function foreignUpgradeOf(view: View, owner: string): string | undefined {
  if (view.isUpgradedByHand) return `an unfinished upgrade that Berth did not start (${view.status})`;
  if (view.unfinished === undefined || isOwnedBy(view, owner)) return undefined;
  const holder = view.mark?.holder ? `, from ${view.mark.holder.name}` : "";
  return `an unfinished ${view.unfinished} by another Berth resource or stack (${view.status})${holder}`;
}

/** Names the run that may still be at work on this resource's own change. One that has stored `noted` has ended. */
export function rivalOf(view: View, noted: OpenChange | undefined, owner: string): string | undefined {
  const holder = view.mark?.holder;
  if (!holder || !isUnnoted(view, noted, owner)) return undefined;
  const isLive = Date.parse(holder.until) > Date.now() && !isKnownToBeGone(holder.token);
  return isLive ? `${holder.name}, until ${holder.until} at the latest` : undefined;
}

export function standingOf(
  views: ReadonlyMap<string, View>,
  open: ReadonlyMap<string, OpenChange>,
  owner: string,
): Standing {
  const changes = [...open.values()];
  const inPhase = (phase: OpenChange["phase"]): string[] =>
    changes.filter((change) => change.phase === phase).map(({ release }) => release);
  const settled = [...views]
    .filter(([name, view]) => isOwnedBy(view, owner) && !open.has(name))
    .map(([, view]) => view);
  const isRollingBack = inPhase("rolling-back").length > 0;
  const isUpgrading = isRollingBack || inPhase("upgrading").length > 0;
  return {
    interrupted: isUpgrading ? "upgrade" : settled.some(({ isFinishing }) => isFinishing) ? "finish" : undefined,
    held: inPhase("held").length > 0,
    deployed: [...views.keys()].some((name) => open.get(name)?.kind !== "creation" || open.get(name)?.phase === "held"),
    isAiling: [...views.values()].some(({ isHealthy }) => !isHealthy),
    releases: {
      pending: isRollingBack ? [] : inPhase("upgrading"),
      held: inPhase("held"),
      finished: settled.flatMap(({ mark }) => mark?.release ?? []),
    },
  };
}
