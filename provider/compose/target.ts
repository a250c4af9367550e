import { returningTo, withEarlier } from "../common/history";
import { filterValues, leaves, mapValues, same } from "../common/json";
import { currentOf, standingOf } from "../common/record";
import type { Step } from "../common/step";
import type { Standing } from "../common/target";
import { isOlder } from "../common/way-back";
import { assertImagesAreKept, pruneBrought } from "../docker/keep";
import type { WantedOnHost } from "../docker/wanted";
import { HostedTarget } from "../hosted/target";
import type { Undo } from "../hosted/warden";
import type { Original } from "../systemd/status";
import { knownAddresses } from "./addresses";
import { adoptedDirectoryOf, baselineOf } from "./adoption";
import { applyBoot, checkBoot, diagnoseBoot, pauseBoot, removeBoot } from "./boot";
import { onContainers } from "./commands";
import { labelOf, settingsOf, type Container } from "./containers";
import { Converger } from "./converge";
import { checkFiles, placeFiles, storeTrees, undoFiles } from "./files";
import { stageImages } from "./images";
import { jobsAllowedToFail } from "./jobs";
import { Layout } from "./layout";
import type { Model } from "./model";
import { standbysOf } from "./overlap";
import { assertClaim, assertRecordedHere } from "./ownership";
import { isDown } from "./plan";
import { fingerprintOf, type Approved, type Revision, type StackRecord } from "./record";
import type { LocalFiles } from "./resolve";
import type { Site } from "./site";
import { forget, pruneStored, tidy } from "./teardown";
import { undoOf } from "./undo";
import { assertAdoptedInPlace, claimFolders, validateOnHost } from "./validation";

export interface Wanted extends WantedOnHost<Model> {
  readonly files: LocalFiles;
  /** Further options for `docker compose up`. */
  readonly upOptions?: readonly string[];
}

/** A Compose project, as the release state machine drives it. */
export class ComposeTarget extends HostedTarget<Revision> {
  private brought: Record<string, string> = {};
  private converger?: Converger;
  private goal?: Pick<Revision, "model" | "images"> & { readonly isRollback: boolean };
  /** What the launcher is to replace. */
  private original?: Original;
  private isBootSuspect = false;
  /** The containers of an upgrade that an earlier run verified. */
  private resumed?: Container[];
  private inspected: readonly Container[] = [];

  constructor(
    protected readonly site: Site,
    protected readonly wanted: Wanted,
  ) {
    super();
  }

  /** As they were at the last look at their health. */
  get containers(): readonly Container[] {
    return this.converger?.monitor.containers ?? [];
  }

  async inspect(step: Step): Promise<Standing> {
    const containers = (this.inspected = await this.site.containers(step));
    assertClaim(this.site, containers, this.wanted.claimant, this.wanted.adopt);
    const standing = standingOf(this.site.record);
    return { ...standing, deployed: standing.deployed || (!this.site.isRecorded && containers.length > 0) };
  }

  async stage(step: Step): Promise<boolean> {
    const { site, wanted } = this;
    const { model, files, suppliers } = wanted;
    await claimFolders(site, model, step);
    this.original = await checkBoot(site, model, wanted.adopt, step);
    await storeTrees(site, Object.values(files.mounts), step);
    if (!site.isRecorded && wanted.adopt) await this.adopt(step);
    const current = currentOf(site.record);
    if (wanted.returnsTo !== undefined) {
      this.staged = returningTo(site.record, wanted.returnsTo, wanted.origin);
      await assertImagesAreKept(site.host, Object.values(this.staged.images), step);
    } else {
      const { images, brought } = await stageImages(site, model, current, { builds: files.builds, suppliers }, step);
      this.brought = brought;
      const isSame = current !== undefined && same([current.model, current.images], [model, images]);
      this.staged = this.revisionOf((current?.number ?? 0) + Number(!isSame), model, images);
    }
    await validateOnHost(site, this.staged, current, step);
    if (!this.mountsCheckout) await checkFiles(site, this.staged, step);
    else if (model.permissions) {
      throw new Error(
        "permissions: the mounts are in this checkout, which Berth does not change. Use chown and chmod there, and remove the property.",
      );
    }
    return this.staged.number !== current?.number;
  }

  private revisionOf(number: number, model: Model, images: Record<string, string>): Revision {
    return {
      number,
      model,
      images,
      parts: mapValues(model.services, ({ image }) => image),
      secrets: this.wanted.secrets.foundIn(leaves(model).map(String)),
    };
  }

  private async adopt(step: Step): Promise<void> {
    const { site } = this;
    const containers = await site.containers(step);
    if (containers.length === 0) return;
    const adoptedDirectory = adoptedDirectoryOf(containers) ?? site.ledger.adoptedDirectory;
    site.layout = new Layout(site.layout.directory, site.layout.home, {
      dataDirectory: this.wanted.model.dataDirectory,
      adoptedDirectory,
    });
    assertAdoptedInPlace(this.wanted.model.dataDirectory, adoptedDirectory ?? this.wanted.model.dataDirectory ?? "");
    const { model, images } = await baselineOf(site, this.wanted.model, containers, step);
    const finished = this.revisionOf(1, model, images);
    await site.saveLedger({ adoptedDirectory }, step);
    await site.save({ finished, containers: this.approve(finished, containers) }, step);
  }

  protected async takeUp(upgrading: Revision | undefined, step: Step): Promise<void> {
    this.converger = undefined;
    const { containers: approved, pending } = this.site.record;
    // Another member may have been finished by hand before this one was through. What it had not reached shows as drift.
    const isReached = ({ Id, service }: Container): boolean =>
      approved[Id]
        ? upgrading !== undefined && approved[Id].fingerprint === fingerprintOf(upgrading, service)
        : pending?.revisions.length === 1 && !this.site.undone;
    this.resumed = upgrading && (await this.site.containers(step)).filter(isReached);
  }

  protected async beginning(_: string, step: Step): Promise<Partial<StackRecord>> {
    const { site } = this;
    const { dataDirectory } = this.revision.model;
    // Another user's first deployment has a lock of its own, and may have come while this one was staged.
    if (!site.isRecorded && site.lock) assertRecordedHere(site, await site.containers(step));
    if (dataDirectory !== site.ledger.dataDirectory) await site.saveLedger({ dataDirectory }, step);
    return { brought: { ...site.record.brought, ...this.brought }, ...this.addressesOf(this.revision, this.inspected) };
  }

  private addressesOf({ model }: Revision, containers: readonly Container[]): Pick<StackRecord, "addresses"> {
    const { record } = this.site;
    // A rollback goes by the current revision's dependencies.
    const [before, after] = [currentOf(record)?.model ?? model, model].map((each) =>
      knownAddresses(each, containers, record.addresses),
    );
    const addresses = mapValues({ ...before, ...after }, (known, start) => ({ ...before?.[start], ...known }));
    return { addresses: Object.keys(addresses).length > 0 ? addresses : undefined };
  }

  protected async undoOf(from: Revision, to: Revision | undefined, step: Step): Promise<Undo> {
    const files = to && !this.mountsCheckout ? await undoFiles(this.site, from.model, to.model, step) : undefined;
    const containers = this.inspected;
    return undoOf(this.site, from, to, files, { containers, known: this.addressesOf(from, containers).addresses });
  }

  protected async converge(revision: Revision | undefined, isRollback: boolean, step: Step): Promise<void> {
    const { site, wanted } = this;
    this.converger = undefined;
    if (!revision) {
      await removeBoot(site, undefined, true, step);
      // Not left for the clean-up: the member before this one may need the ports back.
      const stop = onContainers(["stop"], await site.containers(step));
      return void (await site.host.run("stop the containers", stop, { signal: step.deadline }));
    }
    await pauseBoot(site, step);
    // The host has put the old files back, and the ledger does not know that yet.
    const restored = isRollback || !site.undone || this.mountsCheckout ? undefined : currentOf(site.record);
    if (restored) await placeFiles(site, restored.model, true, step);
    this.goal = { model: revision.model, images: revision.images, isRollback };
    this.converger = new Converger(site, revision, await site.survey(step), {
      isRollback,
      watchSeconds: wanted.watchSeconds,
      upOptions: wanted.upOptions,
      placeFiles: (except) => this.placeFiles(revision.model, isRollback, except, step),
    });
    await this.converger.run(step);
  }

  /** A project adopted in this very checkout mounts the user's own files, which are not Berth's to rewrite. */
  private get mountsCheckout(): boolean {
    return this.site.host.isLocal && this.site.layout.filesDirectory === this.wanted.files.directory;
  }

  private async placeFiles(model: Model, isRollback: boolean, except: readonly string[], step: Step): Promise<void> {
    const { site, wanted } = this;
    if (!this.mountsCheckout) return placeFiles(site, model, isRollback, step, except);
    const { mounts } = (wanted.returnsTo === undefined ? undefined : site.record.finished?.model) ?? wanted.model;
    const changed = Object.keys(model.mounts).filter(
      (path) => (mounts[path] ?? model.mounts[path]) !== model.mounts[path],
    );
    if (changed.length > 0) {
      throw new Error(
        wanted.returnsTo === undefined
          ? `${changed.join(", ")} is mounted from this checkout, which Berth does not rewrite. Undo your change there.`
          : `${changed.join(", ")} is mounted from a folder that may be your checkout. Revert the change, and run \`pulumi up\`.`,
      );
    }
  }

  async awaitHealth(step: Step): Promise<void> {
    const { converger, goal } = this;
    if (!converger || !goal) return;
    await converger.awaitHealth(step);
    const { containers, failedJobs } = converger.monitor;
    const ended = [...containers.filter(({ State }) => State.Status === "exited"), ...failedJobs];
    const completed = [...new Set(ended.map(({ service }) => service))].filter((name) => goal.model.services[name]);
    this.isBootSuspect = true;
    await applyBoot(this.site, { ...goal, completed, original: goal.isRollback ? undefined : this.original }, step);
    this.isBootSuspect = false;
  }

  async assertHealthy(step: Step): Promise<void> {
    if (this.converger) return void (await this.converger.monitor.check(step));
    const { record } = this.site;
    const ailing = (await this.site.containers(step)).find(
      (container) =>
        currentOf(record)?.model.services[container.service] &&
        (isDown(container, record) || container.State.Health?.Status === "unhealthy"),
    );
    if (ailing) throw new Error(`${labelOf(ailing)} is not healthy`);
  }

  async diagnose(step: Step): Promise<string> {
    return this.isBootSuspect ? diagnoseBoot(this.site, step) : ((await this.converger?.monitor.diagnose(step)) ?? "");
  }

  private failedJobsOf(revision: Revision): string[] {
    if (this.converger) return this.converger.monitor.failedJobs.map(({ service }) => service);
    // An earlier run has verified them.
    const ended = this.resumed?.filter(({ State }) => State.Status === "exited" && State.ExitCode !== 0) ?? [];
    const allowed = jobsAllowedToFail(this.site.record, revision, isOlder(revision, this.site.record));
    return allowed.filter(
      (name) => revision.model.jobs.includes(name) && ended.some(({ service }) => service === name),
    );
  }

  /** What the record keeps of a revision that has passed, beside its containers. */
  private outcomeOf(revision: Revision, containers: readonly Container[]): Partial<StackRecord> {
    const failedJobs = this.failedJobsOf(revision).map((name) => fingerprintOf(revision, name));
    return { failedJobs: failedJobs.length > 0 ? failedJobs : undefined, ...this.addressesOf(revision, containers) };
  }

  /** Approves the revision's containers. Those of a service that it drops stay approved, for a rollback to restart. */
  private approve(revision: Revision, containers: readonly Container[]): Record<string, Approved> {
    const approved = filterValues(this.site.record.containers, (_, id) => containers.some(({ Id }) => Id === id));
    for (const container of containers.filter(({ service }) => revision.model.services[service])) {
      const { Status, ExitCode } = container.State;
      const completed =
        (Status === "exited" && ExitCode === 0) || this.failedJobsOf(revision).includes(container.service);
      approved[container.Id] = {
        fingerprint: fingerprintOf(revision, container.service),
        settings: settingsOf(container),
        completed,
      };
    }
    return approved;
  }

  protected committing(as: "held" | "finished"): Partial<StackRecord> {
    const { record } = this.site;
    const verified = this.converger?.monitor.containers ?? this.resumed;
    const standbys = standbysOf(this.revision, record);
    const approved = verified ? this.approve(this.revision, verified) : record.containers;
    return {
      ...(verified && this.outcomeOf(this.revision, verified)),
      containers: as === "held" ? { ...standbys, ...approved } : filterValues(approved, (_, id) => !standbys[id]),
      launchers: record.launchers?.map((launcher) => (as === "held" ? launcher : { ...launcher, original: undefined })),
    };
  }

  protected confirming(current: Revision | undefined): Partial<StackRecord> {
    const { record } = this.site;
    return current
      ? {
          ...this.outcomeOf(current, this.containers),
          containers: { ...standbysOf(record.held, record), ...this.approve(current, this.containers) },
        }
      : {};
  }

  protected prune(kept: readonly Revision[], step: Step): Promise<void> {
    return pruneStored(this.site, kept, step);
  }

  protected async tidy(kept: readonly Revision[], step: Step): Promise<Partial<StackRecord>> {
    const { host, record } = this.site;
    const isWhole = this.containers.length > 0 && !kept.some(({ model }) => model.overlap);
    await tidy(this.site, kept, step, isWhole ? this.containers : undefined);
    const needed = withEarlier(record, kept).flatMap(({ images }) => Object.values(images));
    return { brought: await pruneBrought(host, record, needed, step) };
  }

  protected forget(step: Step): Promise<void> {
    return forget(this.site, step);
  }
}
