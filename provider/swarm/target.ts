import { returningTo, withEarlier } from "../common/history";
import { filterValues, leaves, mapValues, same } from "../common/json";
import { currentOf, revisionsOf, standingOf } from "../common/record";
import type { Step } from "../common/step";
import type { Standing } from "../common/target";
import { stageImages, type LocalFiles } from "../compose";
import { assertImagesAreKept, pruneBrought } from "../docker/keep";
import type { WantedOnHost } from "../docker/wanted";
import { HostedTarget } from "../hosted/target";
import type { Undo } from "../hosted/warden";
import { adoptedFrom } from "./adoption";
import { serviceIn, type Cluster } from "./cluster";
import { Converger, removeServices } from "./converge";
import { AT_REST, isJob, judge } from "./health";
import { pinImages, pullEverywhere, sendImages } from "./images";
import { restartingPartOf, type Model } from "./model";
import { storeObjects } from "./objects";
import { assertClaim, needsAdoption, recordedElsewhere } from "./ownership";
import { isDeployedFor, settingsOf } from "./plan";
import { fingerprintOf, keeperOf, type Revision, type SwarmRecord } from "./record";
import type { Site } from "./site";
import { forget, prune } from "./teardown";
import { undoOf } from "./undo";
import { validateOnSwarm } from "./validation";

export interface Wanted extends WantedOnHost<Model> {
  readonly files: LocalFiles;
}

/** A Swarm stack, as the release state machine drives it. */
export class SwarmTarget extends HostedTarget<Revision> {
  private brought: Record<string, string> = {};
  private converger?: Converger;
  /** What runs of an upgrade that an earlier run verified. */
  private resumed?: Cluster;

  constructor(
    protected readonly site: Site,
    protected readonly wanted: Wanted,
  ) {
    super();
  }

  async inspect(step: Step): Promise<Standing> {
    const { site, wanted } = this;
    const cluster = await site.survey(step);
    assertClaim(site, cluster, wanted.claimant, wanted.adopt);
    // This record is out of date, and nothing in it is to be recovered.
    const record = recordedElsewhere(site, cluster)
      ? { ...site.record, pending: undefined, held: undefined }
      : site.record;
    const standing = standingOf(record);
    return { ...standing, deployed: standing.deployed || (!site.isRecorded && cluster.services.length > 0) };
  }

  async stage(step: Step): Promise<boolean> {
    const { site, wanted } = this;
    const cluster = await site.survey(step);
    if (wanted.adopt && needsAdoption(site, cluster)) await site.save(adoptedFrom(site, cluster, wanted.secrets), step);
    const current = currentOf(site.record);
    const staged = (this.staged =
      wanted.returnsTo === undefined
        ? await this.newRevision(current, cluster, step)
        : await this.earlierRevision(wanted.returnsTo, step));
    await validateOnSwarm(site, staged, current, step);
    await storeObjects(site, staged, wanted.files, step);
    await pullEverywhere(site, staged, current, cluster, step);
    return staged.number !== current?.number;
  }

  private async earlierRevision(number: number, step: Step): Promise<Revision> {
    const { site, wanted } = this;
    const earlier = returningTo(site.record, number, wanted.origin);
    await assertImagesAreKept(site.host, Object.values(earlier.images), step);
    return earlier.adopted ? earlier : { ...earlier, pins: await sendImages(site, earlier, step) };
  }

  private async newRevision(current: Revision | undefined, cluster: Cluster, step: Step): Promise<Revision> {
    const { site, wanted } = this;
    const { model, files, suppliers, secrets } = wanted;
    const { images, brought } = await stageImages(
      { host: site.host, layout: site.layout, record: site.record, projectName: keeperOf(site.projectName) },
      restartingPartOf(model),
      current && { model: restartingPartOf(current.model), images: current.images },
      { builds: files.builds, suppliers },
      step,
    );
    this.brought = brought;
    const isOwn = (image: string): boolean => suppliers.has(image);
    const own = await pinImages(site, { model, images }, current, isOwn, cluster, step);
    const pins = await sendImages(site, { model, images, pins: own }, step);
    const isSame = current !== undefined && same([current.model, current.pins], [model, pins]) && !current.adopted;
    return {
      number: (current?.number ?? 0) + Number(!isSame),
      model,
      images,
      pins,
      files: mapValues(files.mounts, ({ entries }) =>
        entries.flatMap(({ path, kind, hash }) => (kind === "folder" ? [] : [{ path, kind, hash }])),
      ),
      parts: mapValues(model.services, ({ image }) => image),
      secrets: secrets.foundIn(leaves(model).map(String)),
    };
  }

  protected async takeUp(upgrading: Revision | undefined, step: Step): Promise<void> {
    this.converger = undefined;
    this.resumed = upgrading && (await this.site.survey(step));
  }

  protected async beginning(_: string, step: Step): Promise<Partial<SwarmRecord>> {
    const { site, wanted } = this;
    // A deployment through another manager has a lock of its own, and may have come while this one was staged.
    assertClaim(site, await site.survey(step), wanted.claimant, wanted.adopt && site.isRecorded);
    return { brought: { ...site.record.brought, ...this.brought } };
  }

  protected undoOf(from: Revision, to: Revision | undefined): Promise<Undo> {
    return Promise.resolve(undoOf(this.site, from, to));
  }

  protected async converge(revision: Revision | undefined, isRollback: boolean, step: Step): Promise<void> {
    const { site, wanted } = this;
    this.converger = undefined;
    const cluster = await site.survey(step);
    const elsewhere = recordedElsewhere(site, cluster);
    if (elsewhere !== undefined) throw new Error(`The stack has been taken over, and has its record in ${elsewhere}.`);
    if (!revision) return removeServices(site, cluster.services, step);
    this.converger = new Converger(site, revision, cluster, wanted.watchSeconds);
    await this.converger.run(isRollback, step);
  }

  async awaitHealth(step: Step): Promise<void> {
    await this.converger?.monitor.waitFor(undefined, step);
  }

  async assertHealthy(step: Step): Promise<void> {
    if (this.converger) return void (await this.converger.monitor.check(step));
    const { services, nodes } = await this.site.survey(step);
    const verdicts = services.filter((service) => !isJob(service)).map((service) => judge(service, nodes, AT_REST));
    const ailing = verdicts.find(({ state }) => state !== "ready");
    if (ailing) throw new Error(ailing.reason);
  }

  async diagnose(step: Step): Promise<string> {
    return (await this.converger?.monitor.diagnose(step)) ?? "";
  }

  /** Notes the revision's services as Swarm has stored them, and keeps those of the revisions that may come back. */
  private approve(revision: Revision | undefined): Partial<SwarmRecord> {
    const { record } = this.site;
    const cluster = this.converger?.monitor.cluster ?? this.resumed;
    const fingerprintsOf = (each: Revision): string[] =>
      Object.keys(each.model.services).map((name) => fingerprintOf(record, each, name));
    const needed = revisionsOf(record).flatMap(fingerprintsOf);
    const approved = filterValues(record.approved, (_, fingerprint) => needed.includes(fingerprint));
    for (const name of Object.keys(revision?.model.services ?? {})) {
      const service = cluster && serviceIn(cluster, name);
      if (!revision || !service || !isDeployedFor(revision, record, service)) continue;
      approved[fingerprintOf(record, revision, name)] = settingsOf(service.Spec);
    }
    return { approved };
  }

  protected committing(): Partial<SwarmRecord> {
    return this.approve(this.revision);
  }

  protected confirming(current: Revision | undefined): Partial<SwarmRecord> {
    return this.approve(current);
  }

  protected async prune(kept: readonly Revision[], step: Step): Promise<void> {
    const cluster = await this.site.survey(step);
    // What a stack that is not ours has in the swarm is not ours to judge.
    if (this.site.isRecorded ? !recordedElsewhere(this.site, cluster) : cluster.services.length === 0) {
      await prune(this.site, kept, step);
    }
  }

  protected async tidy(kept: readonly Revision[], step: Step): Promise<Partial<SwarmRecord>> {
    const { host, record } = this.site;
    await prune(this.site, kept, step);
    const needed = withEarlier(record, kept).flatMap(({ images }) => Object.values(images));
    return { brought: await pruneBrought(host, record, needed, step) };
  }

  protected forget(step: Step): Promise<void> {
    return forget(this.site, step);
  }
}
