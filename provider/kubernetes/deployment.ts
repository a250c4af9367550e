import { digestOf, same } from "../common/json";
import type { Step } from "../common/step";
import { ApiError, persist, type ApiClient } from "../http/client";
import { scaleToRestore, type Restore } from "../workload/mark";
import type { Order, View, Workload } from "../workload/platform";
import { scaleIn } from "../workload/spec";
import { pathOf, type Deployment, type Template } from "./api";
import {
  finished,
  markOf,
  restore,
  revisionAfter,
  save,
  storedMarkOf,
  withMark,
  type KubernetesMark,
  type Saved,
} from "./mark";
import { JSON_PATCH, patchBetween } from "./patch";
import { asAsked, rewritesIn, type Rewrite } from "./rewrites";
import { awaitedOf, givenUpAt, hasOldPods, isObserved, Rollouts } from "./rollout";
import { editedTemplate, primaryOf, specOf } from "./template";

function withSpec(deployment: Deployment, template: Template | undefined, replicas: number | undefined): Deployment {
  const { spec } = deployment;
  return { ...deployment, spec: { ...spec, template: template ?? spec.template, replicas: replicas ?? spec.replicas } };
}

export class KubernetesDeployment implements Workload {
  private readonly rollouts: Rollouts;
  /** The template that this run's upgrade left. */
  private sentVersion?: string;
  /** What it replaced, with the secrets that the mark lacks. */
  private replaced?: Deployment;
  /** The controller keeps an earlier rollout's verdict until the next one makes progress. */
  private staleVerdict?: string;
  /** How many pods were available when the rollout was complete. An autoscaler may add more meanwhile. */
  private available?: number;

  constructor(
    private readonly api: ApiClient,
    private readonly namespace: string,
    public deployment: Deployment,
    private readonly container: string | undefined,
  ) {
    this.rollouts = new Rollouts(api, namespace);
  }

  get primary(): string | undefined {
    return primaryOf(this.deployment, this.container);
  }

  get view(): View {
    const { deployment } = this;
    const mark = markOf(deployment);
    const awaited = awaitedOf(deployment);
    const version = digestOf(deployment.spec.template);
    return {
      spec: asAsked(specOf(deployment, this.primary), mark?.rewritten),
      version,
      status: awaited ?? "rolled out",
      isHealthy: (deployment.status?.availableReplicas ?? 0) >= (deployment.spec.replicas ?? 1),
      isStopped: false,
      mark,
      unfinished: mark?.unfinished,
      isUpgradedByHand: !mark?.unfinished && mark?.restored !== version && hasOldPods(deployment),
      isFinishing: false,
    };
  }

  private get path(): string {
    return `${pathOf(this.namespace, "deployments")}/${this.deployment.metadata.name}`;
  }

  async refresh(step: Step): Promise<void> {
    const deployment = await this.api.find<Deployment>(this.path, step);
    if (!deployment || deployment.metadata.deletionTimestamp !== undefined) throw new Error("someone has deleted it");
    this.deployment = deployment;
  }

  /** Patches a fresh read until that goes through. `change` gives back its argument when there is nothing to do. */
  private update(change: (live: Deployment) => Deployment, step: Step, isRehearsal = false): Promise<void> {
    const path = this.path + (isRehearsal ? "?dryRun=All" : "");
    return persist(step, async () => {
      await this.refresh(step);
      const patch = patchBetween(this.deployment, change(this.deployment));
      if (patch.length === 1) return undefined;
      const { resourceVersion } = this.deployment.metadata;
      try {
        const patched = await this.api.send<Deployment>("PATCH", path, patch, step, JSON_PATCH);
        if (!isRehearsal) this.deployment = patched;
      } catch (error) {
        // A path that someone's change has just taken away gets a 422, not a 409.
        if (!(error instanceof ApiError && error.status === 422)) throw error;
        await this.refresh(step);
        if (this.deployment.metadata.resourceVersion === resourceVersion) throw error;
        return error.message;
      }
      return undefined;
    });
  }

  private upgraded(live: Deployment, order: Order): Deployment {
    const { edits, mark, isSecret } = order;
    const before = markOf(live);
    const { template } = live.spec;
    const next = editedTemplate(template, this.primary, edits);
    // After a rollback that failed, what was saved first is still the one to return to.
    const { unfinished, saved } =
      before?.unfinished && before.owner === mark.owner
        ? before
        : { unfinished: "upgrade" as const, saved: { ...save(template, next, isSecret), mark: before } };
    return withMark(withSpec(live, next, scaleIn(edits)), {
      ...mark,
      unfinished,
      saved,
      revision: revisionAfter(live, next),
      rewritten: this.rewritesOf(withSpec(live, next, undefined), live, order),
    });
  }

  /** `after` is what became of the order, which was for `before`. */
  private rewritesOf(after: Deployment, before: Deployment | undefined, order: Order): Rewrite[] | undefined {
    const earlier = before && { spec: specOf(before, this.primary), rewritten: storedMarkOf(before)?.rewritten };
    return rewritesIn(specOf(after, this.primary), earlier, order);
  }

  /**
   * Corrects the mark where the server has made something else of the last write, which was to `before`.
   * After a lost response a later generation may have been read, and that is someone else's.
   */
  private async amend(
    before: Deployment | undefined,
    change: (mark: KubernetesMark, stored: Deployment) => KubernetesMark,
    step: Step,
  ): Promise<void> {
    const stored = this.deployment;
    const mark = storedMarkOf(stored);
    if (!mark || stored.metadata.generation !== (before?.metadata.generation ?? 0) + 1) return;
    const amended = change(mark, stored);
    if (same(amended, mark)) return;
    await this.update((live) => (same(storedMarkOf(live), mark) ? withMark(live, amended) : live), step);
  }

  noteRewrites(before: Deployment | undefined, order: Order, step: Step): Promise<void> {
    const noted = (mark: KubernetesMark, stored: Deployment): KubernetesMark => ({
      ...mark,
      revision: before && revisionAfter(before, stored.spec.template),
      rewritten: this.rewritesOf(stored, before, order),
    });
    return this.amend(before, noted, step);
  }

  rehearse(order: Order, step: Step): Promise<void> {
    return this.update((live) => this.upgraded(finished(live), order), step, true);
  }

  async upgrade(order: Order, step: Step): Promise<void> {
    await this.update((live) => {
      const mark = markOf(live);
      if (mark?.release === order.mark.release) return live;
      if (mark?.unfinished === "upgrade" && mark.owner !== order.mark.owner) {
        throw new Error("another upgrade has just begun");
      }
      this.staleVerdict = givenUpAt(live);
      this.replaced = live;
      return this.upgraded(live, order);
    }, step);
    this.sentVersion = this.view.version;
    if (this.replaced) await this.noteRewrites(this.replaced, order, step);
  }

  async progress(step: Step): Promise<string | undefined> {
    await this.refresh(step);
    const { deployment } = this;
    const awaited = awaitedOf(deployment);
    this.available = deployment.status?.availableReplicas ?? 0;
    if (awaited === undefined) return undefined;
    const crash = await this.rollouts.crashOf(deployment, step);
    if (crash !== undefined) throw new Error(`container ${crash}`);
    if (isObserved(deployment) && ![undefined, this.staleVerdict].includes(givenUpAt(deployment))) {
      throw new Error(`the rollout has passed its progressDeadlineSeconds: ${awaited}`);
    }
    return awaited;
  }

  async relapse(step: Step): Promise<string | undefined> {
    await this.refresh(step);
    const { spec, status } = this.deployment;
    const [needed, available] = [
      Math.min(spec.replicas ?? 1, this.available ?? Infinity),
      status?.availableReplicas ?? 0,
    ];
    return available >= needed ? undefined : `is no longer healthy (${available} of ${needed} pods are available)`;
  }

  diagnose(step: Step): Promise<string> {
    return this.rollouts.diagnose(this.deployment, step);
  }

  running(step: Step): Promise<string[]> {
    return this.rollouts.running(this.deployment, this.primary, step);
  }

  finish(owner: string, step: Step): Promise<void> {
    return this.update((live) => (markOf(live)?.owner === owner ? finished(live) : live), step);
  }

  async awaitFinish(): Promise<void> {}

  /** A secret that the upgrade changed is known to this run, and else to the old ReplicaSet alone. */
  private async savedTemplate(saved: Saved, step: Step): Promise<Template> {
    const atHand = [this.deployment.spec.template, ...(this.replaced ? [this.replaced.spec.template] : [])];
    const template = restore(saved, atHand) ?? restore(saved, await this.rollouts.history(this.deployment, step));
    if (template) return template;
    throw new Error("its old ReplicaSet is gone, and with it the secrets to roll back to. Deploy the earlier version.");
  }

  /** The mark stays unfinished until the rollback is confirmed, so that a later run knows whose rollout this is. */
  async rollBack(owner: string, wanted: Restore, step: Step): Promise<void> {
    await persist(step, () => this.refresh(step).then(() => undefined));
    const mark = this.sentVersion === undefined ? markOf(this.deployment) : storedMarkOf(this.deployment);
    if (mark?.owner !== owner || !mark.saved) return;
    const { saved } = mark;
    const expected = [this.sentVersion ?? this.view.version, saved.digest];
    const template = expected.includes(this.view.version) ? await this.savedTemplate(saved, step) : undefined;
    let isSuperseded = false;
    let before = this.deployment;
    await this.update((live) => {
      if (digestOf(live.spec.template) === expected[0]) before = live;
      isSuperseded = !template || !expected.includes(this.view.version);
      this.staleVerdict = givenUpAt(live);
      return isSuperseded
        ? withMark(live, saved.mark)
        : withSpec(live, template, scaleToRestore(wanted, live.spec.replicas));
    }, step);
    if (isSuperseded) throw new Error("someone else has changed it since, so it is left as it is");
    // A webhook may rewrite the old template too, which would then pass for someone else's change.
    const returned = (open: KubernetesMark, { spec: { template: made } }: Deployment): KubernetesMark =>
      digestOf(made) === saved.digest
        ? open
        : { ...open, saved: { ...save(made, made, () => true), mark: saved.mark } };
    await this.amend(before, returned, step);
  }

  confirmRollback(owner: string, step: Step): Promise<void> {
    return this.update((live) => {
      const mark = markOf(live);
      if (mark?.owner !== owner || !mark.saved) return live;
      // Overwritten, never removed: the ReplicaSet has a copy, which `kubectl rollout undo` would bring back.
      const earlier = mark.saved.mark ?? { format: mark.format, owner, release: "none" };
      const restored = awaitedOf(live) === undefined ? undefined : digestOf(live.spec.template);
      return withMark(live, { ...earlier, restored });
    }, step);
  }

  /** There is nothing to wait for in finishing: the new rollout takes over from the other, however far that came. */
  async overrule(verdict: "finish" | "rollback", step: Step): Promise<void> {
    const mark = markOf(this.deployment);
    if (verdict === "finish" || mark?.unfinished === "creation") return this.update(finished, step);
    const template = mark?.saved
      ? await this.savedTemplate(mark.saved, step)
      : (await this.rollouts.history(this.deployment, step))[1];
    if (!template) throw new Error('it has no earlier revision to roll back to. Set pendingUpgrade to "finish".');
    this.staleVerdict = givenUpAt(this.deployment);
    await this.update(
      (live) =>
        withMark(
          withSpec(live, template, scaleToRestore(mark?.restore, live.spec.replicas)),
          mark?.saved ? mark.saved.mark : mark,
        ),
      step,
    );
    await persist(step, () => this.progress(step));
  }

  remove(step: Step): Promise<void> {
    const { uid } = this.deployment.metadata;
    return persist(step, async () => {
      const live = await this.api.find<Deployment>(this.path, step);
      if (!live || live.metadata.uid !== uid) return undefined;
      // In the foreground, the Deployment stays until its pods are gone.
      const options = { propagationPolicy: "Foreground", preconditions: { uid } };
      if (live.metadata.deletionTimestamp === undefined) await this.api.send("DELETE", this.path, options, step);
      return "waiting for its pods to go";
    });
  }
}
