import { all, allOrNone } from "../common/parallel";
import { BOOKKEEPING, type Step } from "../common/step";
import type { Target } from "../common/target";
import { diagnose, stepOf, type Member, type ReleaseContext } from "./member";
import { comesAfter, inTurn } from "./order";
import { verifyWhileHealthy } from "./verify";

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
    const upgrade = inTurn(members, comesAfter, (member, signal = context.signal) =>
      this.blaming(member, signal, () => this.upgrade(member, release, signal)),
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

  private async upgrade(member: Member, release: string, signal: AbortSignal): Promise<void> {
    const { name, timeoutSeconds, host, report, verify } = member;
    signal.throwIfAborted();
    this.begun.push(member);
    const work = async (target: Target, step: Step): Promise<void> => {
      await target.upgrade(step, release);
      await target.awaitHealth(step);
    };
    await stepOf(member, { seconds: timeoutSeconds, setting: "timeoutSeconds" }, work, signal);
    const within = { settings: { timeoutSeconds }, hosts: { ...this.context.hosts, host }, report, signal };
    await verifyWhileHealthy(within, verify, () => this.assertHealthy(member, signal), name);
  }
}
