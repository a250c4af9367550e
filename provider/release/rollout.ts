import { all, allOrNone } from "../common/parallel";
import { BOOKKEEPING, type Step } from "../common/step";
import type { Target } from "../common/target";
import { diagnose, stepOf, type Member, type ReleaseContext } from "./member";
import { comesAfter, inTurn } from "./order";
import { verifyWhileHealthy } from "./verify";

type Checked = Pick<Member, "verify" | "timeoutSeconds">;

function checkSeconds({ verify, timeoutSeconds }: Checked): number {
  return verify.reduce((sum, check) => sum + (check.timeoutSeconds ?? timeoutSeconds), 0);
}

/** By the deadlines. A member's `after` has all that it waits for, also through others. */
function longestSeconds(members: readonly Member[], release: Checked): number {
  const own = new Map(members.map((member) => [member.name, member.timeoutSeconds + checkSeconds(member)]));
  const chains = members.map(({ name, after }) =>
    [name, ...after].reduce((sum, each) => sum + (own.get(each) ?? 0), 0),
  );
  return Math.max(0, ...chains) + checkSeconds(release);
}

/** The way up: upgrades the members, each as soon as those before it are healthy, and verifies them together. */
export class Rollout {
  /** The members whose upgrade began. */
  readonly begun: Member[] = [];
  private readonly failing = new Set<Member>();

  constructor(
    private readonly members: readonly Member[],
    private readonly context: ReleaseContext,
  ) {}

  async run(release: string): Promise<void> {
    const { members, context } = this;
    const verdictBy = new Date(Date.now() + 1000 * longestSeconds(members, context.settings));
    const upgrade = inTurn(members, comesAfter, (member, signal = context.signal) =>
      this.blaming(member, signal, () => this.upgrade(member, release, verdictBy, signal)),
    );
    await allOrNone(members, context.signal, upgrade);
    const watch = async (): Promise<void> => {
      await all(members, (member) =>
        this.blaming(member, context.signal, () => this.assertHealthy(member, context.signal)),
      );
    };
    // A member may have failed while it waited for the others.
    if (members.length > 1) await watch();
    await verifyWhileHealthy(context, context.settings.verify, watch);
    if (members.length > 1) {
      await all(members, (member) => stepOf(member, BOOKKEEPING, (target, step) => target.prepare(step)));
    }
    context.signal.throwIfAborted();
  }

  /** A check of the whole release points at no member, so then all are looked at. */
  async diagnose(): Promise<string> {
    return (await all(this.failing.size > 0 ? this.failing : this.begun, diagnose)).join("");
  }

  private async blaming(member: Member, signal: AbortSignal, work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (error) {
      if (!signal.aborted) this.failing.add(member);
      throw error;
    }
  }

  private assertHealthy(member: Member, signal: AbortSignal): Promise<void> {
    return stepOf(member, BOOKKEEPING, (target, step) => target.assertHealthy(step), signal);
  }

  private async upgrade(member: Member, release: string, verdictBy: Date, signal: AbortSignal): Promise<void> {
    const { name, timeoutSeconds, host, report, verify } = member;
    signal.throwIfAborted();
    this.begun.push(member);
    const work = async (target: Target, step: Step): Promise<void> => {
      await target.upgrade(step, release, verdictBy);
      await target.awaitHealth(step);
    };
    await stepOf(member, { seconds: timeoutSeconds, setting: "timeoutSeconds" }, work, signal);
    const within = { settings: { timeoutSeconds }, hosts: { ...this.context.hosts, host }, report, signal };
    await verifyWhileHealthy(within, verify, () => this.assertHealthy(member, signal), name);
  }
}
