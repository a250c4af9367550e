// The steps of a release as every target on a host records them. Each kind adds how to run a revision.
import { messageOf } from "../common/errors";
import { stamped } from "../common/history";
import { currentOf, revisionsOf, transitions, upgradingOf, type HostRecord, type Numbered } from "../common/record";
import type { Step } from "../common/step";
import type { Standing, Target } from "../common/target";
import type { WantedOnHost } from "../docker/wanted";
import { offerHandover } from "./handover";
import type { RecordedSite } from "./site";
import type { Undo } from "./warden";

type Change<Revision extends Numbered> = Partial<HostRecord<Revision>>;

export abstract class HostedTarget<Revision extends Numbered> implements Target {
  protected staged?: Revision;
  isUntouched = true;
  /** An upgrade whose record may not have been written. Its rollback puts it into the history. */
  private unrecorded?: Revision;
  protected abstract readonly site: Pick<
    RecordedSite<HostRecord<Revision>>,
    "record" | "isRecorded" | "undone" | "lock" | "save" | "arm" | "disarm"
  >;
  protected abstract readonly wanted: Pick<WantedOnHost<unknown>, "claimant" | "keepRevisions" | "origin">;

  abstract inspect(step: Step): Promise<Standing>;
  abstract stage(step: Step): Promise<boolean>;
  abstract awaitHealth(step: Step): Promise<void>;
  abstract assertHealthy(step: Step): Promise<void>;
  abstract diagnose(step: Step): Promise<string>;

  /** Takes whatever runs to the revision, or to nothing. */
  protected abstract converge(revision: Revision | undefined, isRollback: boolean, step: Step): Promise<void>;
  /** The same way back, for the host to go by itself. */
  protected abstract undoOf(from: Revision, to: Revision | undefined, step: Step): Promise<Undo>;
  /** Finds what runs of an upgrade that an earlier run verified, if there is one. */
  protected abstract takeUp(upgrading: Revision | undefined, step: Step): Promise<void>;
  /** What each of these steps adds to the record. */
  protected abstract beginning(release: string, step: Step): Promise<Change<Revision>>;
  protected abstract committing(as: "held" | "finished"): Change<Revision>;
  protected abstract confirming(current: Revision | undefined): Change<Revision>;
  /** Removes what is stored for no revision in `kept`. */
  protected abstract prune(kept: readonly Revision[], step: Step): Promise<void>;
  /** Removes what runs for none, too. */
  protected abstract tidy(kept: readonly Revision[], step: Step): Promise<Change<Revision>>;
  protected abstract forget(step: Step): Promise<void>;

  protected get revision(): Revision {
    if (!this.staged) throw new Error("Nothing is staged.");
    return this.staged;
  }

  unstage(step: Step): Promise<void> {
    return this.prune(revisionsOf(this.site.record), step);
  }

  private async armed(from: Revision, to: Revision | undefined, step: Step): Promise<Change<Revision>> {
    const { site } = this;
    return site.lock && from.number !== to?.number
      ? { undo: await site.arm(await this.undoOf(from, to, step), step) }
      : {};
  }

  async upgrade(step: Step, release: string): Promise<void> {
    const { site } = this;
    const revision = (this.staged = stamped(site.record, this.revision, release, this.wanted.origin));
    const own = await this.beginning(release, step);
    const armed = await this.armed(revision, currentOf(site.record), step);
    this.isUntouched = false;
    this.unrecorded = revision;
    await site.save({ ...transitions.upgrade(site.record, revision), ...own, ...armed }, step);
    this.unrecorded = undefined;
    await this.converge(revision, false, step);
  }

  async resume(step: Step): Promise<void> {
    const upgrading = upgradingOf(this.site.record);
    this.staged = upgrading ?? this.site.record.held;
    if (!upgrading || !this.site.undone) return this.takeUp(upgrading, step);
    step.report.warn("The host had undone its part of a release that others have completed. Deploying it again.");
    try {
      await this.converge(upgrading, false, step);
      await this.awaitHealth(step);
    } catch (error) {
      // It is committed all the same, or no fix could ever go out.
      step.report.warn(`That failed: ${messageOf(error)}`);
      await this.takeUp(upgrading, step);
    }
  }

  /** Tries the very write that a commit is. That renews the lease too. */
  prepare(step: Step): Promise<void> {
    return this.site.save({}, step);
  }

  private commit(as: "held" | "finished", step: Step): Promise<void> {
    const { site, revision, wanted } = this;
    return site.save({ ...transitions.commit(site.record, as, revision, wanted), ...this.committing(as) }, step);
  }

  hold(step: Step): Promise<void> {
    return this.commit("held", step);
  }

  finish(step: Step): Promise<void> {
    return this.commit("finished", step);
  }

  async cleanUp(step: Step): Promise<void> {
    const { site } = this;
    const kept = revisionsOf({ ...site.record, pending: undefined });
    await site.disarm(step);
    const own = await this.tidy(kept, step);
    await (kept.length > 0 ? site.save({ ...own, pending: undefined, undo: undefined }, step) : this.forget(step));
    site.record.pending = undefined;
  }

  async abandonHeld(step: Step): Promise<void> {
    const { site } = this;
    const { held, finished } = site.record;
    const armed = held && (await this.armed(upgradingOf(site.record) ?? held, finished, step));
    await site.save({ ...transitions.abandon(site.record), ...armed }, step);
  }

  expectRollback(until: AbortSignal): void {
    const { site } = this;
    if (site.lock) void offerHandover(site.lock.host, () => site.record.undo !== undefined, until);
  }

  async rollBack(step: Step): Promise<void> {
    const { site } = this;
    if (!site.isRecorded) return site.disarm(step);
    if (site.undone?.isComplete) step.report.info("The host has undone the upgrade by itself.");
    const begun = this.unrecorded && transitions.upgrade(site.record, this.unrecorded);
    await site.save(transitions.rollBack({ ...site.record, ...begun }), step);
    this.unrecorded = undefined;
    await this.converge(currentOf(site.record), true, step);
    // Until here, a rollback that fails is the host's to try again.
    if (site.record.undo !== undefined) await site.save({ undo: undefined }, step);
    await site.disarm(step);
  }

  async confirmRollback(step: Step): Promise<void> {
    if (!this.site.isRecorded) return this.unstage(step);
    await this.site.save(this.confirming(currentOf(this.site.record)), step);
    await this.cleanUp(step);
  }
}
