// The one state machine: stage, upgrade, await health, verify, then finish, hold or roll back.
import { messageOf } from "../common/errors";
import { BOOKKEEPING, during, pause, runStep, type Limit, type Reporter, type Step } from "../common/step";
import type { Standing, Target } from "../common/target";
import { indent } from "../common/text";
import type { ReleaseSettings } from "./schema";
import { verify, type CheckHosts } from "./verify";

/** A failure after which the target runs neither wholly what it ran before, nor a finished new revision. */
export class Unsettled extends Error {}

/** A failure after which the previous revision runs again. */
export class RolledBack extends Error {}

export const NOTHING_HELD =
  "No upgrade is held, so none is rolled back. To undo a finished release, deploy the earlier version.";

export interface ReleaseContext {
  readonly settings: ReleaseSettings;
  readonly hosts: CheckHosts;
  readonly report: Reporter;
  /** Aborts when the user cancels. */
  readonly signal: AbortSignal;
}

const WATCH_DURING_VERIFY_MILLISECONDS = 1000;
/** A deadline that is tight on purpose must not starve the rollback. */
const LEAST_ROLLBACK_SECONDS = 120;
const DIAGNOSIS: Limit = { seconds: 20 };

export class Release {
  constructor(
    private readonly target: Target,
    private readonly context: ReleaseContext,
  ) {}

  async run(): Promise<void> {
    const standing = await runStep(this.context, BOOKKEEPING, (step) => this.target.inspect(step));
    if (this.context.settings.finish === "rollback") return this.rollBackHeld(standing);
    const isRecovered = await this.recover(standing);
    const isNew = await this.stage(isRecovered);
    try {
      await this.upgrade();
      await this.verifyWhileHealthy();
    } catch (error) {
      await this.fail(error, standing);
    }
    await this.conclude(this.context.settings.finish === "hold" && (isNew || standing.held));
  }

  /** For steps that run to their end even after the user cancels. */
  private regardless<T>(limit: Limit, work: (step: Step) => Promise<T>): Promise<T> {
    return runStep({ report: this.context.report }, limit, work);
  }

  private async recover({ interrupted }: Standing): Promise<boolean> {
    if (!interrupted) return true;
    const { report } = this.context;
    try {
      report.warn(
        `An earlier run did not complete. ${interrupted === "finish" ? "Finishing it" : "Rolling it back"} first.`,
      );
      await (interrupted === "finish"
        ? this.regardless(BOOKKEEPING, (step) => this.target.cleanUp(step))
        : this.rollBack());
      return true;
    } catch (error) {
      // The new revision may be the very fix that the old one needs.
      report.warn(`That failed, so the release starts from what runs now: ${messageOf(error)}`);
      return false;
    }
  }

  private async stage(isSettled: boolean): Promise<boolean> {
    const limit = { seconds: this.context.settings.stageTimeoutSeconds, setting: "stageTimeoutSeconds" };
    try {
      const isNew = await runStep(this.context, limit, (step) => this.target.stage(step));
      this.context.signal.throwIfAborted();
      return isNew;
    } catch (error) {
      await this.regardless(DIAGNOSIS, (step) => this.target.unstage(step)).catch(() => undefined);
      const message = `Staging failed: ${messageOf(error)}\nNo running container was touched.`;
      throw isSettled ? new Error(message, { cause: error }) : new Unsettled(message, { cause: error });
    }
  }

  private upgrade(): Promise<void> {
    const limit = { seconds: this.context.settings.timeoutSeconds, setting: "timeoutSeconds" };
    return runStep(this.context, limit, async (step) => {
      await this.target.upgrade(step);
      await this.target.awaitHealth(step);
    });
  }

  /** A crash ends the checks at once, and one that a check has caused is not missed. */
  private async verifyWhileHealthy(): Promise<void> {
    const { settings, hosts, report, signal } = this.context;
    const assertHealthy = (): Promise<void> =>
      runStep(this.context, BOOKKEEPING, (step) => this.target.assertHealthy(step));
    if (settings.verify.length > 0) {
      const ended = new AbortController();
      const watch = async (): Promise<never> => {
        for (;;) await pause(WATCH_DURING_VERIFY_MILLISECONDS, ended.signal).then(assertHealthy);
      };
      const watching = watch().catch((error: unknown) => ended.abort(error));
      try {
        await verify(settings, hosts, { report, signal: AbortSignal.any([signal, ended.signal]) });
      } finally {
        ended.abort();
        await watching;
      }
      await assertHealthy();
    }
    signal.throwIfAborted();
  }

  private async conclude(shouldHold: boolean): Promise<void> {
    try {
      await this.regardless(BOOKKEEPING, async (step) => {
        await (shouldHold ? this.target.hold(step) : this.target.finish(step));
        await this.target.cleanUp(step);
      });
    } catch (error) {
      const message = `The upgrade passed its checks, but was not completed: ${messageOf(error)}\nRun \`pulumi up\` again.`;
      throw new Unsettled(message, { cause: error });
    }
    if (shouldHold) {
      this.context.report.info('The upgrade is live and held. Set finish to "finish" or "rollback" to end it.');
    }
  }

  private diagnose(): Promise<string> {
    return this.regardless(DIAGNOSIS, (step) => this.target.diagnose(step)).catch(() => "");
  }

  private rollBack(): Promise<void> {
    const seconds = Math.max(this.context.settings.timeoutSeconds, LEAST_ROLLBACK_SECONDS);
    return this.regardless({ seconds, setting: "timeoutSeconds" }, async (step) => {
      await during(step.report, "rolling back", () => this.target.rollBack(step));
      await this.target.awaitHealth(step);
      await this.target.confirmRollback(step);
    });
  }

  private async rollbackFailure(error: unknown): Promise<string> {
    const cause = indent(messageOf(error) + (await this.diagnose()));
    return `The rollback FAILED:\n${cause}\nThe next \`pulumi up\` carries on from here; \`pulumi refresh\` shows what runs.`;
  }

  private async fail(error: unknown, { deployed }: Standing): Promise<never> {
    const failure = `The release failed: ${messageOf(error)}${await this.diagnose()}`;
    try {
      await this.rollBack();
    } catch (rollbackError) {
      throw new Unsettled(`${failure}\n${await this.rollbackFailure(rollbackError)}`, { cause: rollbackError });
    }
    const outcome = deployed
      ? "the previous revision runs and is healthy"
      : "what was started is removed; volumes are kept";
    throw new RolledBack(`${failure}\nThe rollback succeeded: ${outcome}.`, { cause: error });
  }

  private async rollBackHeld({ held, interrupted }: Standing): Promise<void> {
    if (!held && !interrupted) this.context.report.warn(NOTHING_HELD);
    try {
      if (held) await this.regardless(BOOKKEEPING, (step) => this.target.abandonHeld(step));
      await this.rollBack();
    } catch (error) {
      throw new Unsettled(await this.rollbackFailure(error), { cause: error });
    }
  }
}
