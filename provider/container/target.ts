import { returningTo, withEarlier } from "../common/history";
import { leaves, same } from "../common/json";
import { assertOwner, currentOf, revisionsOf, standingOf } from "../common/record";
import type { Secrets } from "../common/secrets";
import type { Step } from "../common/step";
import type { Standing } from "../common/target";
import { assertImagesAreKept, pruneBrought } from "../docker/keep";
import type { WantedOnHost } from "../docker/wanted";
import { assertUnused, assertWritable, putFile } from "../host/files";
import { sequence, sh } from "../host/script";
import { HostedTarget } from "../hosted/target";
import type { Undo } from "../hosted/warden";
import { verify } from "../systemd/install";
import { claimUnit, journalOf, readUnit, type Original } from "../systemd/status";
import { headerFor } from "../systemd/unit-file";
import { converge, removeUnits, renderRevision, reviveDependants } from "./converge";
import { wordsOf } from "./forms";
import { Monitor } from "./monitor";
import type { Revision, UnitRecord } from "./record";
import type { Site } from "./site";
import type { LocalSources } from "./resolve";
import { isGroup, type ContainerModel, type Model } from "./schema";
import { assertNameIsFree, rehearse, seedMounts, stageImage, storeConfigs } from "./staging";
import { forget, prune } from "./teardown";
import { undoOf } from "./undo";
import { isStarted, unitNameOf } from "./unit";

export interface Wanted extends WantedOnHost<Model> {
  readonly sources: LocalSources;
}

/** The secrets in a model, and the words that one has been split into in a command line. */
export function secretsOf(model: Model, secrets: Secrets): string[] {
  const lists = isGroup(model) ? [] : [wordsOf(model.command), wordsOf(model.entrypoint)];
  const split = lists.flatMap((words) =>
    words.filter((word, index) => word !== "" && secrets.splitOver(words).has(index)),
  );
  const texts = leaves(model)
    .map(String)
    .filter((text) => secrets.wouldRedact(text));
  return [...secrets.foundIn(texts), ...split];
}

/** A container's unit, or a target, as the release state machine drives it. */
export class UnitTarget extends HostedTarget<Revision> {
  private brought: Record<string, string> = {};
  private adopted?: Pick<UnitRecord, "originals" | "setAside">;
  private original?: Original;
  private monitor?: Monitor;
  /** By the host's clock: when the last start began. */
  private since = "-5min";

  constructor(
    protected readonly site: Site,
    protected readonly wanted: Wanted,
  ) {
    super();
  }

  inspect(): Promise<Standing> {
    const { site, wanted } = this;
    const { name } = wanted.model;
    const other = revisionsOf(site.record).find(({ model }) => model.name !== name);
    if (other) {
      throw new Error(
        `directory: ${site.directory} on ${site.host.name} holds ${other.model.name}. Give each a folder of its own.`,
      );
    }
    assertOwner(site.record, wanted.claimant, wanted.adopt, `name: ${name} on ${site.host.name}`);
    return Promise.resolve(standingOf(site.record));
  }

  private async claim(revision: Revision, step: Step): Promise<void> {
    const { host, directory, record } = this.site;
    const { plan } = renderRevision(revision, directory);
    if (!record.installed.some(({ name }) => name === plan.name)) {
      const status = await readUnit(host, plan.name, [], step);
      this.original = claimUnit(
        plan,
        status,
        headerFor(directory),
        this.wanted.adopt,
        isGroup(revision.model) ? "name" : "unit.name",
      );
    }
    // Only the user's own directives can be ones that systemd does not take.
    const script = sequence([
      assertWritable("directory", directory),
      this.site.isRecorded ? sh`:` : assertUnused(directory, ["env", "files"], "control.sh"),
      revision.model.unit?.extra ? verify(plan) : sh`:`,
    ]);
    await host.run(`install ${plan.name}`, script, step);
  }

  private async stageContainer(model: ContainerModel, step: Step): Promise<Revision["image"]> {
    const { site, wanted } = this;
    const adopted = this.original ?? site.record.originals?.[unitNameOf(model)];
    if (!adopted?.text?.includes(model.name)) await assertNameIsFree(site, model, step);
    const { image, isBrought } = await stageImage(site, model, currentOf(site.record), wanted, step);
    if (isBrought) this.brought = { [model.image]: image.id };
    if (!same(currentOf(site.record)?.model, model)) await rehearse(site, model, image.id, step);
    await storeConfigs(site, model, wanted.sources, step);
    await seedMounts(site, model, wanted.sources, step);
    return image;
  }

  async stage(step: Step): Promise<boolean> {
    const { model, secrets, returnsTo, origin } = this.wanted;
    const current = currentOf(this.site.record);
    const parts = isGroup(model) ? undefined : { [model.name]: model.image };
    const draft = { number: current?.number ?? 0, model, parts, secrets: secretsOf(model, secrets) };
    await this.claim(draft, step);
    if (returnsTo !== undefined) {
      this.staged = returningTo(this.site.record, returnsTo, origin);
      await assertImagesAreKept(this.site.host, this.staged.image ? [this.staged.image.id] : [], step);
      return true;
    }
    const image = isGroup(model) ? undefined : await this.stageContainer(model, step);
    const isNew = !current || !same([current.model, current.image], [model, image]);
    this.staged = { ...draft, image, number: draft.number + Number(isNew) };
    return isNew;
  }

  protected async converge(revision: Revision | undefined, isRollback: boolean, step: Step): Promise<void> {
    const { site } = this;
    this.monitor = undefined;
    if (!revision) return removeUnits(site, undefined, true, step);
    this.since = `@${(await site.host.run("read the clock", sh`date +%s`, step)).trim()}`;
    const isTouched = await converge(site, revision, isRollback, step);
    if (isStarted(revision.model)) {
      this.monitor = new Monitor(site, revision.model, isTouched, this.wanted.watchSeconds);
    }
  }

  protected async beginning(release: string, step: Step): Promise<Partial<UnitRecord>> {
    const { site, original } = this;
    const { model } = this.revision;
    const name = unitNameOf(model);
    const setAside = original &&
      !isGroup(model) && { name: model.name, as: `${model.name}-before-${release.slice(-6)}` };
    const originals = { ...site.record.originals, ...(original && { [name]: original }) };
    if (original?.text !== undefined) {
      await site.host.run(
        `keep a copy of ${name}`,
        putFile(`${site.directory}/adopted-${name}`, original.text, "600"),
        step,
      );
    }
    this.adopted = { originals, setAside: setAside || site.record.setAside };
    return { ...this.adopted, brought: { ...site.record.brought, ...this.brought } };
  }

  protected undoOf(from: Revision, to: Revision | undefined): Promise<Undo> {
    return Promise.resolve(undoOf(this.site, from, to, this.adopted ?? this.site.record));
  }

  protected takeUp(): Promise<void> {
    this.monitor = undefined;
    return Promise.resolve();
  }

  async awaitHealth(step: Step): Promise<void> {
    const { monitor } = this;
    await monitor?.wait(step);
    if (!monitor?.status || isGroup(this.wanted.model)) return;
    await reviveDependants(this.site, monitor.status, monitor.isTouched, step);
  }

  async assertHealthy(step: Step): Promise<void> {
    const held = this.site.record.pending ? undefined : this.site.record.held?.model;
    if (this.monitor) return void (await this.monitor.look(step));
    const awaited = held && isStarted(held) ? await new Monitor(this.site, held, false, 0).look(step) : undefined;
    if (awaited !== undefined) throw new Error(`${held?.name} is not healthy (${awaited})`);
  }

  diagnose(step: Step): Promise<string> {
    return journalOf(
      this.site.host,
      this.site.record.installed.at(-1)?.name ?? unitNameOf(this.wanted.model),
      this.since,
      step,
    );
  }

  protected committing(as: "held" | "finished"): Partial<UnitRecord> {
    return { dependants: undefined, ...(as === "finished" && { originals: undefined, setAside: undefined }) };
  }

  override async finish(step: Step): Promise<void> {
    const { site } = this;
    const { setAside } = site.record;
    await super.finish(step);
    if (setAside && (await site.host.attempt(sh`docker update --restart=no -- ${setAside.as}`, step)).code === 0) {
      step.report.info(`The adopted unit's container is kept, stopped, as ${setAside.as}.`);
    }
  }

  protected confirming(): Partial<UnitRecord> {
    return { dependants: undefined };
  }

  protected prune(kept: readonly Revision[], step: Step): Promise<void> {
    return prune(this.site, this.wanted.model, kept, step);
  }

  protected async tidy(kept: readonly Revision[], step: Step): Promise<Partial<UnitRecord>> {
    const { host, record } = this.site;
    await this.prune(kept, step);
    const needed = withEarlier(record, kept).flatMap(({ image }) => image?.id ?? []);
    return { brought: await pruneBrought(host, record, needed, step) };
  }

  protected forget(step: Step): Promise<void> {
    return forget(this.site, step);
  }
}
