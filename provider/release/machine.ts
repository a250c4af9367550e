// The one state machine: stage, upgrade, await health, verify, then finish, hold or roll back.
import { messageOf } from "../common/errors";
import { all, allOrNone } from "../common/parallel";
import { BOOKKEEPING } from "../common/step";
import type { Standing } from "../common/target";
import { indent } from "../common/text";
import { DIAGNOSIS, settleLimit, stepOf, type Member, type ReleaseContext } from "./member";
import { newReleaseId, remediesFor, type Remedy } from "./recovery";
import { describeRollback, rollBack } from "./rollback";
import { Rollout } from "./rollout";

/** A failure after which the members run neither wholly what they ran before, nor a finished new revision. */
export class Unsettled extends Error {}

/** A failure after which the previous revision runs again. */
export class RolledBack extends Error {}

export const NOTHING_HELD =
  "No upgrade is held, so none is rolled back. To undo a finished release, deploy the earlier version.";

export const HOLD_IN_THE_WAY =
  'A change is held already, and the server keeps one rollback a service. Set finish to "finish" or "rollback" first.';

/** In the order in which a member can need them. */
const RECOVERIES = [
  ["cleanUp", "Finishing it"],
  ["rollBack", "Rolling it back"],
  ["hold", "Holding it"],
  ["finish", "Finishing it"],
] as const;

function rollbackFailure(error: unknown): string {
  return `The rollback FAILED:\n${indent(messageOf(error))}\nThe next \`pulumi up\` carries on from here.`;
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
    const rollout = new Rollout(this.staying, this.context);
    await rollout.run(newReleaseId([...this.standings.values()])).catch((error: unknown) => this.fail(error, rollout));
    const shouldHold =
      finish === "hold" &&
      (isNew || this.where(({ held, interrupted }) => held || interrupted === "upgrade").length > 0);
    await this.conclude(shouldHold);
    return shouldHold;
  }

  private async inspect(): Promise<void> {
    const inspect = (member: Member): Promise<[Member, Standing]> =>
      stepOf(member, BOOKKEEPING, async (target, step) => [member, await target.inspect(step)], this.context.signal);
    this.standings = new Map(await all(this.members, inspect).catch((error: unknown) => this.stop(error)));
  }

  /** Whether these members may stand elsewhere than they did when Pulumi last stored their state. */
  private isUnsettled(members: readonly Member[]): boolean {
    const hasMovedOn = (["finish", "hold", "abandon"] as const).some((remedy) => this.applied.has(remedy));
    return hasMovedOn || this.where(({ interrupted }) => interrupted).some((member) => members.includes(member));
  }

  /** Ends the release before its upgrade. */
  private stop(error: unknown): never {
    if (this.applied.size === 0) throw error;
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

  private async recover(): Promise<void> {
    const { report, settings } = this.context;
    const due = RECOVERIES.filter(([remedy]) => this.needing(remedy).length > 0);
    if (due.length === 0) return;
    if (this.needing("abandon").length > 0) {
      this.applied.add("abandon");
      // Before any rollback, which would wipe out the sign that the others must follow.
      await this.abandon(this.needing("abandon")).catch((error: unknown) => this.stop(error));
    }
    const failures: string[] = [];
    for (const [remedy, action] of due) {
      report.warn(`An earlier run did not complete. ${action} first.`);
      this.applied.add(remedy);
      const members = this.needing(remedy);
      const work =
        remedy === "rollBack" ? rollBack(members, settings) : this.settle(members, remedy, remedy !== "cleanUp");
      await work.catch((error: unknown) => failures.push(messageOf(error)));
    }
    await this.inspect();
    if (failures.length === 0) return;
    // A rollback of the new release would take a part of the committed one with it.
    if (this.needing("finish").length + this.needing("hold").length > 0) {
      this.stop(
        new Error(`The earlier release could not be completed: ${failures.join("\n")}\nRun \`pulumi up\` again.`),
      );
    }
    // The new revision may be the very fix that the old one needs.
    report.warn(`That failed, so the release starts from what runs now: ${failures.join("\n")}`);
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
      const message = `The upgrade passed its checks, but was not completed: ${messageOf(error)}\nRun \`pulumi up\` again.`;
      throw new Unsettled(message, { cause: error });
    }
    if (shouldHold) {
      this.context.report.info('The upgrade is live and held. Set finish to "finish" or "rollback" to end it.');
    }
  }

  private async fail(error: unknown, rollout: Rollout): Promise<never> {
    const { begun } = rollout;
    const failure = `The release failed: ${messageOf(error)}${await rollout.diagnose()}`;
    await this.unstage(this.staying.filter((member) => !begun.includes(member)));
    try {
      await rollBack(begun, this.context.settings);
    } catch (rollbackError) {
      throw new Unsettled(`${failure}\n${rollbackFailure(rollbackError)}`, { cause: rollbackError });
    }
    const outcome = describeRollback(this.staying, (member) =>
      begun.includes(member) ? this.standings.get(member) : undefined,
    );
    const others = this.members.filter((member) => !begun.includes(member));
    throw new (this.isUnsettled(others) ? Unsettled : RolledBack)(`${failure}\n${outcome}`, { cause: error });
  }

  private async abandon(members: readonly Member[]): Promise<void> {
    await all(members, (member) => stepOf(member, BOOKKEEPING, (target, step) => target.abandonHeld(step)));
  }

  private async rollBackHeld(): Promise<void> {
    if (this.needing("finish").length > 0) {
      throw new Error(
        'A part of the release is finished already, so it cannot be rolled back whole. Set finish to "finish", and then deploy the earlier version.',
      );
    }
    if (this.where(({ held, interrupted }) => held || interrupted).length === 0) this.context.report.warn(NOTHING_HELD);
    try {
      await this.abandon(this.where(({ held }) => held));
      await rollBack(this.members, this.context.settings);
    } catch (error) {
      throw new Unsettled(rollbackFailure(error), { cause: error });
    }
  }
}
