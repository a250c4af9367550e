import { returningTo, stamped } from "../common/history";
import { leaves, same } from "../common/json";
import { assertOwner, currentOf, revisionsOf, standingOf, transitions, upgradingOf } from "../common/record";
import type { Secrets } from "../common/secrets";
import type { Step } from "../common/step";
import type { Standing, Target } from "../common/target";
import { assertImagesAreKept } from "../docker/keep";
import type { WantedOnHost } from "../docker/wanted";
import { assertUnused, assertWritable, putFile } from "../host/files";
import { sequence, sh } from "../host/script";
import { verify } from "../systemd/install";
import { claimUnit, journalOf, readUnit, type Original } from "../systemd/status";
import { headerFor } from "../systemd/unit-file";
import { converge, removeUnits, renderRevision, reviveDependants } from "./converge";
import { wordsOf } from "./forms";
import { Monitor } from "./monitor";
import type { Revision, Site } from "./record";
import type { LocalSources } from "./resolve";
import { isGroup, type ContainerModel, type Model } from "./schema";
import { assertNameIsFree, rehearse, seedMounts, stageImage, storeConfigs } from "./staging";
import { forget, prune } from "./teardown";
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
export class UnitTarget implements Target {
  private staged?: Revision;
  private original?: Original;
  private monitor?: Monitor;
  /** By the host's clock: when the last start began. */
  private since = "-5min";

  constructor(
    private readonly site: Site,
    private readonly wanted: Wanted,
  ) {}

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
    const image = await stageImage(site, model, currentOf(site.record), wanted, step);
    if (!same(currentOf(site.record)?.model, model)) await rehearse(site, model, image?.id ?? model.image, step);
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

  unstage(step: Step): Promise<void> {
    return prune(this.site, this.wanted.model, revisionsOf(this.site.record), step);
  }

  private get revision(): Revision {
    if (!this.staged) throw new Error("Nothing is staged.");
    return this.staged;
  }

  private async convergeTo(revision: Revision, isRollback: boolean, step: Step): Promise<void> {
    const { site } = this;
    this.monitor = undefined;
    this.since = `@${(await site.host.run("read the clock", sh`date +%s`, step)).trim()}`;
    const isTouched = await converge(site, revision, isRollback, step);
    if (isStarted(revision.model)) {
      this.monitor = new Monitor(site, revision.model, isTouched, this.wanted.watchSeconds);
    }
  }

  async upgrade(step: Step, release: string): Promise<void> {
    const { site, original } = this;
    const name = unitNameOf(this.revision.model);
    this.staged = stamped(site.record, this.revision, release, this.wanted.origin);
    const own = this.revision.model.name;
    const setAside = original &&
      !isGroup(this.revision.model) && { name: own, as: `${own}-before-${release.slice(-6)}` };
    const originals = { ...site.record.originals, ...(original && { [name]: original }) };
    await site.save(
      { ...transitions.upgrade(site.record, this.staged), originals, ...(setAside && { setAside }) },
      step,
    );
    if (original?.text !== undefined) {
      await site.host.run(
        `keep a copy of ${name}`,
        putFile(`${site.directory}/adopted-${name}`, original.text, "600"),
        step,
      );
    }
    await this.convergeTo(this.staged, false, step);
  }

  resume(): Promise<void> {
    this.monitor = undefined;
    this.staged = upgradingOf(this.site.record) ?? this.site.record.held;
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

  hold(step: Step): Promise<void> {
    return this.site.save(
      { ...transitions.commit(this.site.record, "held", this.revision, this.wanted), dependants: undefined },
      step,
    );
  }

  async finish(step: Step): Promise<void> {
    const { site } = this;
    const { setAside } = site.record;
    const commit = transitions.commit(site.record, "finished", this.revision, this.wanted);
    await site.save({ ...commit, dependants: undefined, originals: undefined, setAside: undefined }, step);
    if (setAside && (await site.host.attempt(sh`docker update --restart=no -- ${setAside.as}`, step)).code === 0) {
      step.report.info(`The adopted unit's container is kept, stopped, as ${setAside.as}.`);
    }
  }

  async cleanUp(step: Step): Promise<void> {
    const { site } = this;
    const kept = revisionsOf({ ...site.record, pending: undefined });
    await prune(site, this.wanted.model, kept, step);
    await (kept.length > 0 ? site.save({ pending: undefined }, step) : forget(site, step));
  }

  abandonHeld(step: Step): Promise<void> {
    return this.site.save(transitions.abandon(this.site.record), step);
  }

  async rollBack(step: Step): Promise<void> {
    const { site } = this;
    this.monitor = undefined;
    if (!site.isRecorded) return;
    await site.save(transitions.rollBack(site.record), step);
    const current = currentOf(site.record);
    await (current ? this.convergeTo(current, true, step) : removeUnits(site, undefined, true, step));
  }

  async confirmRollback(step: Step): Promise<void> {
    if (!this.site.isRecorded) return this.unstage(step);
    await this.site.save({ dependants: undefined }, step);
    await this.cleanUp(step);
  }
}
