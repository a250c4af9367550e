// What `finish` means for any deploying resource, before a release starts.
import type { Change } from "../common/changes";
import { InputError } from "../common/errors";
import type { Properties } from "../common/json";
import type { Reporter } from "../common/step";
import { NOTHING_HELD } from "../release/machine";

export function warnIfFrozen({ finish }: Properties, report: Reporter): void {
  if (finish !== "rollback") return;
  report.warn('Nothing new is deployed while finish is "rollback". Set it to "auto" or "hold" to deploy again.');
}

export function assertSomethingToRollBack({ finish }: Properties, state: Properties | undefined): void {
  if (finish !== "rollback" || state !== undefined) return;
  throw InputError.at(["finish"], 'is "rollback", but this has never been deployed. Set it to "auto" or "hold".');
}

export function warnIfNothingHeld({ finish }: Properties, state: Properties | undefined, report: Reporter): void {
  if (finish === "rollback" && state?.phase === "finished") report.warn(NOTHING_HELD);
}

export const UNSETTLED: Change = { path: ["phase"], kind: "delete" };

/** An interrupted release, or a held one that is to end, needs an `up` even if no value differs. */
export function phaseChanges({ finish }: Properties, { phase }: Properties): Change[] {
  return phase === "interrupted" || (phase === "held" && finish !== "hold") ? [UNSETTLED] : [];
}
