// The one state machine: stage, upgrade, await health, verify, then finish, hold or roll back.
import { messageOf } from "../common/errors";
import { all, allOrNone } from "../common/parallel";
import { BOOKKEEPING } from "../common/step";
import type { Standing } from "../common/target";
import { indent } from "../common/text";
import { DIAGNOSIS, settleLimit, stepOf, type Member, type ReleaseContext } from "./member";
import { newReleaseId, remediesFor, type Remedy } from "./recovery";
import { describeRollback, expectingRollback, rollBack } from "./rollback";
import { Rollout } from "./rollout";

/** A failure of a release on targets that are its own. As this very class, it has touched nothing that runs. */
export class ReleaseFailure extends Error {
  /** The names of the members that have been taken back. */
  readonly rolledBack: readonly string[];

  constructor(message: string, options: ErrorOptions & { rolledBack?: readonly Member[] } = {}) {
    super(message, options);
    this.rolledBack = options.rolledBack?.map(({ name }) => name) ?? [];
  }
}

/** A failure after which the members run neither wholly what they ran before, nor a finished new revision. */
export class Unsettled extends ReleaseFailure {}

/** A failure after which the previous revision runs again. */
export class RolledBack extends ReleaseFailure {}

export const NOTHING_HELD =
  "No upgrade is held, so none is rolled back. To undo a finished release, deploy the earlier version.";

export const HOLD_IN_THE_WAY =
  'A change is held already, and the server keeps one rollback a service. Set finish to "finish" or "rollback" first.';

const NOT_COMPLETED = "The earlier release could not be completed";

/** In the order in which a member can need them. */
const RECOVERIES = [
  ["cleanUp", "Finishing it"],
  ["rollBack", "Rolling it back"],
  ["hold", "Holding it"],
  ["finish", "Finishing it"],
] as const;

function rollbackFailure(error: unknown): string {
  return `The rollback FAILED:\n${indent(messageOf(error))}`;
}

export class Release {
  private standings = new Map<Member, Standing>();
  /** What this run did with the work of earlier ones, which Pulumi's state does not know yet. */
  private readonly applied = new Set<Remedy>();
  private readonly staying: Member[];

  constructor(
    private readonly members: readonly Member[],
    private readonly context: ReleaseContext,
  ) {
    this.staying = members.filter(({ isLeaving }) => !isLeaving);
  }

  /** Says whether the release is held. */
  async run(): Promise<boolean> {
    const { finish } = this.context.settings;
    await this.inspect();
    if (finish === "rollback") return this.rollBackHeld().then(() => false);
    await this.recover();
    await this.clearTheWay();
    const isNew = (await this.stage()) || this.staying.length < this.members.length;
    await this.rollOut();
    const shouldHold =
      finish === "hold" &&
      (isNew || this.where(({ held, interrupted }) => held || interrupted === "upgrade").length > 0);
    await this.conclude(shouldHold);
    return shouldHold;
  }

  /** Ends what earlier runs have left, and deploys nothing. Gives the members that it has rolled back. */
  async recoverOnly(): Promise<Member[]> {
    await this.inspect();
    const goingBack = this.needing("rollBack");
    const failures = await this.applyRemedies();
    if (failures.length === 0) return goingBack;
    const causes = failures.join("\n");
    throw new Unsettled(goingBack.length > 0 ? rollbackFailure(causes) : `${NOT_COMPLETED}: ${causes}`);
  }

  private rollOut(): Promise<void> {
    const rollout = new Rollout(this.staying, this.context);
    return expectingRollback(this.staying, async (announce, until) => {
      // A second Ctrl-C may come while a command is still being awaited.
      this.context.signal.addEventListener("abort", announce, { signal: until });
      await rollout.run(newReleaseId([...this.standings.values()])).catch((error: unknown) => {
        announce();
        return this.fail(error, rollout);
      });
    });
  }

  private rollBack(members: readonly Member[]): Promise<void> {
    return expectingRollback(members, (announce) => {
      announce();
      return rollBack(members, this.context.settings);
    });
  }

  private async inspect(): Promise<void> {
    const inspect = (member: Member): Promise<[Member, Standing]> =>
      stepOf(member, BOOKKEEPING, async (target, step) => [member, await target.inspect(step)], this.context.signal);
    const standings = await all(this.members, inspect).catch((error: unknown) => {
      // At first, the target may be another's.
      if (this.applied.size === 0) throw error;
      return this.stop(error);
    });
    this.standings = new Map(standings);
  }

  /** Whether these members may stand elsewhere than they did when Pulumi last stored their state. */
  private isUnsettled(members: readonly Member[]): boolean {
    const hasMovedOn = (["finish", "hold", "abandon"] as const).some((remedy) => this.applied.has(remedy));
    return hasMovedOn || this.where(({ interrupted }) => interrupted).some((member) => members.includes(member));
  }

  /** Ends the release before its upgrade. */
  private stop(error: unknown): never {
    if (this.applied.size === 0) throw new ReleaseFailure(messageOf(error), { cause: error });
    throw new (this.isUnsettled(this.members) ? Unsettled : RolledBack)(messageOf(error), { cause: error });
  }

  private where(test: (standing: Standing) => unknown): Member[] {
    return [...this.standings].filter(([, standing]) => test(standing)).map(([member]) => member);
  }

  private needing(remedy: Remedy): Member[] {
    return this.where((standing) => remediesFor(standing, [...this.standings.values()]).includes(remedy));
  }

  private async settle(
    members: readonly Member[],
    how: Exclude<Remedy, "abandon" | "rollBack">,
    isResumed: boolean,
  ): Promise<void> {
    await all(members, (member) =>
      stepOf(member, settleLimit(member, this.context.settings), async (target, step) => {
        if (isResumed) await target.resume(step);
        if (how !== "cleanUp") await target[how](step);
        await target.cleanUp(step);
      }),
    );
  }

  /** Gives the failures. */
  private async applyRemedies(): Promise<string[]> {
    const due = RECOVERIES.filter(([remedy]) => this.needing(remedy).length > 0);
    if (due.length === 0) return [];
    if (this.needing("abandon").length > 0) {
      this.applied.add("abandon");
      // Before any rollback, which would wipe out the sign that the others must follow.
      await this.abandon(this.needing("abandon")).catch((error: unknown) => this.stop(error));
    }
    const failures: string[] = [];
    for (const [remedy, action] of due) {
      this.context.report.warn(`An earlier run did not complete. ${action} first.`);
      this.applied.add(remedy);
      const members = this.needing(remedy);
      const work = remedy === "rollBack" ? this.rollBack(members) : this.settle(members, remedy, remedy !== "cleanUp");
      await work.catch((error: unknown) => failures.push(messageOf(error)));
    }
    await this.inspect();
    return failures;
  }

  private async recover(): Promise<void> {
    const failures = await this.applyRemedies();
    if (failures.length === 0) return;
    // A rollback of the new release would take a part of the committed one with it.
    if (this.needing("finish").length + this.needing("hold").length > 0) {
      this.stop(new Error(`${NOT_COMPLETED}: ${failures.join("\n")}`));
    }
    // The new revision may be the very fix that the old one needs.
    this.context.report.warn(`That failed, so the release starts from what runs now: ${failures.join("\n")}`);
  }

  /** Finishes a held upgrade that a member cannot upgrade on top of, on all members, so that they stay in step. */
  private async clearTheWay(): Promise<void> {
    const { settings, report, signal } = this.context;
    if (this.where(({ isHoldInTheWay }) => isHoldInTheWay).length === 0) return;
    if (settings.finish === "hold") this.stop(new Error(HOLD_IN_THE_WAY));
    const held = this.where((standing) => standing.held);
    await all(held, (member) =>
      stepOf(member, BOOKKEEPING, (target, step) => target.assertHealthy(step), signal),
    ).catch((error: unknown) =>
      this.stop(new Error(`The held upgrade cannot be finished: ${messageOf(error)}\nSet finish to "rollback" first.`)),
    );
    // A release that cannot even be staged must not cost the rollback. The finish drops what is staged here.
    await this.stage();
    report.info("Finishing the held upgrade first.");
    this.applied.add("finish");
    await this.settle(held, "finish", true).catch((error: unknown) => this.stop(error));
    await this.inspect();
  }

  private async unstage(members: readonly Member[]): Promise<void> {
    await all(members, (member) => stepOf(member, DIAGNOSIS, (target, step) => target.unstage(step))).catch(() => []);
  }

  private async stage(): Promise<boolean> {
    const { settings, signal } = this.context;
    const limit = { seconds: settings.stageTimeoutSeconds, setting: "stageTimeoutSeconds" };
    try {
      const news = await allOrNone(this.staying, signal, (member, either) =>
        stepOf(member, limit, (target, step) => target.stage(step), either),
      );
      signal.throwIfAborted();
      return news.includes(true);
    } catch (error) {
      await this.unstage(this.staying);
      this.stop(new Error(`Staging failed: ${messageOf(error)}\nNo running container was touched.`, { cause: error }));
    }
  }

  private async conclude(shouldHold: boolean): Promise<void> {
    try {
      await this.settle(this.staying, shouldHold ? "hold" : "finish", false);
    } catch (error) {
      const message = `The upgrade passed its checks, but was not completed: ${messageOf(error)}`;
      throw new Unsettled(message, { cause: error });
    }
    if (shouldHold) {
      this.context.report.info('The upgrade is live and held. Set finish to "finish" or "rollback" to end it.');
    }
  }

  private async fail(error: unknown, rollout: Rollout): Promise<never> {
    const begun = rollout.begun.filter(({ target }) => !target.isUntouched);
    const { settings, isReturn } = this.context;
    const subject = isReturn ? "The return to the earlier revision" : "The release";
    const failure = `${subject} failed: ${messageOf(error)}${await rollout.diagnose()}`;
    await this.unstage(this.staying.filter((member) => !begun.includes(member)));
    try {
      await rollBack(begun, settings);
    } catch (rollbackError) {
      const undoing = isReturn ? "Berth tried to put back what ran before. " : "";
      throw new Unsettled(`${failure}\n${undoing}${rollbackFailure(rollbackError)}`, { cause: rollbackError });
    }
    const outcome = isReturn
      ? "Berth has put back what ran before."
      : describeRollback(this.staying, (member) => (begun.includes(member) ? this.standings.get(member) : undefined));
    const others = this.members.filter((member) => !begun.includes(member));
    const options = { cause: error, rolledBack: begun };
    throw new (this.isUnsettled(others) ? Unsettled : RolledBack)(`${failure}\n${outcome}`, options);
  }

  private async abandon(members: readonly Member[]): Promise<void> {
    await all(members, (member) => stepOf(member, BOOKKEEPING, (target, step) => target.abandonHeld(step)));
  }

  private async rollBackHeld(): Promise<void> {
    if (this.needing("finish").length > 0) {
      throw new ReleaseFailure(
        'A part of the release is finished already, so it cannot be rolled back whole. Set finish to "finish", and then deploy the earlier version.',
      );
    }
    if (this.where(({ held, interrupted }) => held || interrupted).length === 0) this.context.report.warn(NOTHING_HELD);
    try {
      await this.abandon(this.where(({ held }) => held));
      await this.rollBack(this.members);
    } catch (error) {
      throw new Unsettled(rollbackFailure(error), { cause: error });
    }
  }
}
