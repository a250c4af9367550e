import { named } from "../common/parallel";
import { runStep, type Limit, type Reporter, type Step } from "../common/step";
import type { Target } from "../common/target";
import { section } from "../common/text";
import type { Host } from "../host/host";
import type { Ordered } from "./order";
import type { Check, ReleaseSettings } from "./schema";
import type { CheckHosts } from "./verify";

/** A target's part in a release. The only member of a `ComposeStack` or its like has an empty name. */
export interface Member extends Ordered {
  readonly target: Target;
  readonly report: Reporter;
  /** Where its checks with `on: "host"` run. */
  readonly host?: Host;
  /** Checks that must pass before the members after it start. */
  readonly verify: readonly Check[];
  readonly timeoutSeconds: number;
  /** The program has dropped it: it is recovered and rolled back with the others, but not upgraded. */
  readonly isLeaving: boolean;
}

export interface ReleaseContext {
  readonly settings: ReleaseSettings;
  readonly hosts: CheckHosts;
  readonly report: Reporter;
  /** Aborts when the user cancels. */
  readonly signal: AbortSignal;
  /** It is `berth rollback`, whose own rollback brings the later revision back. */
  readonly isReturn?: boolean;
}

export const DIAGNOSIS: Limit = { seconds: 20 };
/** A deadline that is tight on purpose must not starve the rollback. */
const LEAST_SETTLE_SECONDS = 120;

/** The deadline for finishing, and for rolling back. */
export function settleLimit(member: Pick<Member, "timeoutSeconds">, { settleTimeoutSeconds }: ReleaseSettings): Limit {
  const seconds = settleTimeoutSeconds ?? Math.max(member.timeoutSeconds, LEAST_SETTLE_SECONDS);
  return { seconds, setting: "settleTimeoutSeconds" };
}

/** Runs a step on a member, whose name goes into the error. Without a signal it runs to its end despite a cancel. */
export function stepOf<T>(
  member: Member,
  limit: Limit,
  work: (target: Target, step: Step) => Promise<T>,
  signal?: AbortSignal,
): Promise<T> {
  const { name, report, target } = member;
  return named(name, () => runStep({ report, signal }, limit, (step) => work(target, step)));
}

export function diagnose(member: Member): Promise<string> {
  return stepOf(member, DIAGNOSIS, (target, step) => target.diagnose(step)).then(
    (found) => (member.name === "" ? found : section(`${member.name}:`, found.trimStart())),
    () => "",
  );
}
