import { all, allOrNone, named } from "../common/parallel";
import { during, type Step } from "../common/step";
import type { Standing, Target } from "../common/target";
import { assertStillHealthy, awaitHealthy, type Watched } from "./health";
import { MARK_FORMAT } from "./mark";
import { foreignUpgradeOf, openChangeOf, standingOf, type OpenChange } from "./open-changes";
import type { Order, Workload } from "./platform";
import { addedParts, isUpgrade, scaleIn, type Edit, type Spec } from "./spec";
import { assertFeasible, plannedEdits, type Request, type Survey } from "./survey";

export interface Wanted extends Request {
  readonly owner: string;
  /** What the last release named. */
  readonly managed: Record<string, Spec>;
  /** The open changes that Pulumi's state knows of. */
  readonly noted: Record<string, OpenChange>;
  readonly pendingUpgrade: "refuse" | "finish" | "rollback";
  readonly watchSeconds: number;
  /** Whether some resource of the program names the service, which then must not be removed. */
  readonly isClaimed: (name: string) => boolean;
}

export function refusalOf(name: string, foreign: string): string {
  return `${name} has ${foreign}. End it there, or set pendingUpgrade to "finish" or "rollback".`;
}

/** Services in a Rancher stack or a Kubernetes namespace, as the release state machine drives them. */
export class WorkloadTarget implements Target {
  readonly open: Map<string, OpenChange>;
  /** What `awaitHealth` and `assertHealthy` look at. */
  private watched: Watched[] = [];
  private isUpgraded = false;
  private isFinished = false;

  constructor(
    private readonly survey: Survey,
    private readonly wanted: Wanted,
  ) {
    this.open = new Map(Object.entries(wanted.noted));
    this.reconcile();
  }

  private reconcile(): void {
    const { workloads } = this.survey;
    for (const name of new Set([...this.open.keys(), ...workloads.keys()])) {
      const view = workloads.get(name)?.view;
      const change = view && openChangeOf(view, this.open.get(name), this.wanted.owner);
      if (change) this.open.set(name, change);
      else this.open.delete(name);
    }
  }

  /** Works on each of these services that exists. A failure names its service, and does not stop the others. */
  private each<T>(names: Iterable<string>, work: (workload: Workload, name: string) => Promise<T>): Promise<T[]> {
    const existing = [...this.survey.workloads].filter(([name]) => [...names].includes(name));
    return all(existing, ([name, workload]) => named(name, () => work(workload, name)));
  }

  private inPhase(...phases: OpenChange["phase"][]): string[] {
    return [...this.open].filter(([, { phase }]) => phases.includes(phase)).map(([name]) => name);
  }

  private move(names: readonly string[], phase: OpenChange["phase"]): void {
    for (const [name, change] of this.open) if (names.includes(name)) this.open.set(name, { ...change, phase });
  }

  private watch(names: readonly string[]): void {
    const chosen = [...this.survey.workloads].filter(([name]) => names.includes(name));
    this.watched = chosen.map(([name, workload]) => ({ name, workload, version: workload.view.version }));
  }

  private editsOf(name: string): Edit[] {
    const { specs, managed, owner } = this.wanted;
    const spec = specs[name];
    return spec ? plannedEdits(this.survey.workloads.get(name)?.view, spec, managed[name], owner) : [];
  }

  private foreignUpgradeOf(name: string): string | undefined {
    const view = this.survey.workloads.get(name)?.view;
    return view && foreignUpgradeOf(view, this.wanted.owner);
  }

  /** The services that this resource created. */
  get created(): string[] {
    const own = [...this.survey.workloads].filter(([, { view }]) => view.mark?.createdBy === this.wanted.owner);
    return own.map(([name]) => name).sort();
  }

  private get dropped(): string[] {
    return this.created.filter((name) => !this.wanted.specs[name] && !this.wanted.isClaimed(name));
  }

  get standing(): Standing {
    const views = new Map([...this.survey.workloads].map(([name, { view }]) => [name, view]));
    const isHoldInTheWay = this.inPhase("held").some((name) => this.editsOf(name).length > 0);
    return { ...standingOf(views, this.open, this.wanted.owner), isHoldInTheWay };
  }

  async inspect(step: Step): Promise<Standing> {
    await this.each([...this.survey.workloads.keys()], (workload) => workload.refresh(step));
    this.reconcile();
    this.watch(this.inPhase("held"));
    return this.standing;
  }

  private orderOf(name: string, release: string): Order {
    const { specs, options, owner } = this.wanted;
    const view = this.survey.workloads.get(name)?.view;
    const edits = this.editsOf(name);
    const restore = {
      scale: scaleIn(edits) === undefined ? undefined : view?.spec.scale,
      wasStopped: view?.isStopped || undefined,
      wasUnhealthy: (view && !view.isHealthy) || undefined,
      ...this.open.get(name)?.restore,
    };
    const added = addedParts(
      view?.spec ?? {},
      specs[name] ?? {},
      view?.mark?.owner === owner ? (view.mark.added ?? []) : [],
    );
    const createdBy = view ? view.mark?.createdBy : owner;
    return {
      edits,
      options: options[name] ?? {},
      mark: { format: MARK_FORMAT, owner, release, restore, createdBy, added },
    };
  }

  async stage(step: Step): Promise<boolean> {
    const { survey, wanted } = this;
    await assertFeasible(survey, wanted, step);
    const news = await all(Object.keys(wanted.specs), async (name) => {
      const foreign = this.foreignUpgradeOf(name);
      if (foreign !== undefined && wanted.pendingUpgrade === "refuse") throw new Error(refusalOf(name, foreign));
      const [order, live] = [this.orderOf(name, "rehearsal"), survey.workloads.get(name)];
      if (order.edits.length === 0 && live) return foreign !== undefined;
      await named(name, () => survey.group.rehearse(name, order, live, step));
      return true;
    });
    return news.includes(true) || this.dropped.length > 0;
  }

  async unstage(): Promise<void> {}

  async resume(): Promise<void> {}

  private async makeWay(name: string, workload: Workload, step: Step): Promise<void> {
    await workload.refresh(step);
    const [foreign, verdict] = [this.foreignUpgradeOf(name), this.wanted.pendingUpgrade];
    // A finish of our own that hangs is in the way like anyone's.
    if (foreign === undefined && !(workload.view.isFinishing && verdict !== "refuse")) return;
    if (verdict === "refuse") throw new Error(refusalOf("it", foreign ?? ""));
    step.report.warn(`${name} has ${foreign ?? "a finish that has not ended"}. As pendingUpgrade says: ${verdict}.`);
    await workload.overrule(verdict, step);
  }

  private async upgradeOne(name: string, release: string, step: Step): Promise<void> {
    const { group, workloads } = this.survey;
    const live = workloads.get(name);
    if (live) await this.makeWay(name, live, step);
    const order = this.orderOf(name, release);
    if (live && order.edits.length === 0) return;
    const kind =
      !live || this.open.get(name)?.kind === "creation" ? "creation" : isUpgrade(order.edits) ? "upgrade" : "scale";
    this.open.set(name, { release, phase: "upgrading", kind, restore: order.mark.restore ?? {} });
    if (live) await live.upgrade(order, step);
    else workloads.set(name, await group.create(name, order, step));
  }

  async upgrade(step: Step, release: string): Promise<void> {
    this.isUpgraded = true;
    // What a failed recovery has left is judged with this release.
    this.move(this.inPhase("rolling-back"), "upgrading");
    await during(step.report, "upgrading", () =>
      allOrNone(Object.keys(this.wanted.specs), step.signal, (name, signal) =>
        named(name, () => this.upgradeOne(name, release, { ...step, signal })),
      ),
    );
    const staysStopped = ({ kind, restore }: OpenChange): boolean => kind === "scale" && restore.wasStopped === true;
    this.watch([...this.open].filter(([, change]) => !staysStopped(change)).map(([name]) => name));
  }

  awaitHealth(step: Step): Promise<void> {
    return awaitHealthy(this.watched, this.wanted.watchSeconds, step);
  }

  assertHealthy(step: Step): Promise<void> {
    return assertStillHealthy(this.watched, step);
  }

  async diagnose(step: Step): Promise<string> {
    return (await this.each([...this.open.keys()], (workload) => workload.diagnose(step).catch(() => ""))).join("");
  }

  hold(): Promise<void> {
    this.move(this.inPhase("upgrading"), "held");
    return Promise.resolve();
  }

  async finish(step: Step): Promise<void> {
    await this.each([...this.open.keys()], async (workload, name) => {
      await workload.finish(this.wanted.owner, step);
      this.open.delete(name);
    });
    this.isFinished = this.isUpgraded;
  }

  async cleanUp(step: Step): Promise<void> {
    const finishing = [...this.survey.workloads].filter(([, { view }]) => view.isFinishing && !view.isUpgradedByHand);
    await during(step.report, "finishing", () =>
      this.each(
        finishing.map(([name]) => name),
        (workload) => workload.awaitFinish(step),
      ),
    );
    if (this.isFinished) await this.remove(this.dropped, step);
  }

  private async remove(names: readonly string[], step: Step): Promise<void> {
    await this.each(names, async (workload, name) => {
      await workload.remove(step);
      this.survey.workloads.delete(name);
    });
    for (const name of names) this.open.delete(name);
    if (names.length > 0) await this.survey.group.removeIfVacant(step);
  }

  abandonHeld(): Promise<void> {
    this.move(this.inPhase("held"), "rolling-back");
    return Promise.resolve();
  }

  private async undoCreations(names: readonly string[], step: Step): Promise<void> {
    const { group, workloads } = this.survey;
    // A creation whose answer never came may have gone through.
    await all(
      names.filter((name) => !workloads.has(name)),
      async (name) => {
        const found = await group.find(name, {}, step);
        if (found?.view.mark?.createdBy === this.wanted.owner) workloads.set(name, found);
      },
    );
    await this.remove(names, step);
  }

  async rollBack(step: Step): Promise<void> {
    this.move(this.inPhase("upgrading"), "rolling-back");
    const changes = [...this.open].filter(([, { phase }]) => phase === "rolling-back");
    const namesOf = (test: (change: OpenChange) => boolean): string[] =>
      changes.filter(([, change]) => test(change)).map(([name]) => name);
    const undoUpgrades = (): Promise<unknown> =>
      this.each(
        namesOf(({ kind }) => kind !== "creation"),
        (workload, name) => workload.rollBack(this.wanted.owner, this.open.get(name)?.restore ?? {}, step),
      );
    await all(
      [
        undoUpgrades,
        () =>
          this.undoCreations(
            namesOf(({ kind }) => kind === "creation"),
            step,
          ),
      ],
      (undo) => undo(),
    );
    this.watch(namesOf(({ restore }) => !restore.wasUnhealthy && !restore.wasStopped));
  }

  async confirmRollback(step: Step): Promise<void> {
    await this.each(this.inPhase("rolling-back"), async (workload, name) => {
      await workload.confirmRollback(this.wanted.owner, step);
      this.open.delete(name);
    });
  }

  /** Removes what this resource created, and leaves no change of its own open on the rest. */
  async destroy(step: Step): Promise<void> {
    for (const name of [...this.open.keys()]) if (this.wanted.isClaimed(name)) this.open.delete(name);
    await this.remove(
      this.created.filter((name) => !this.wanted.isClaimed(name)),
      step,
    );
    await this.rollBack(step);
    await this.confirmRollback(step);
    await this.finish(step);
    await this.cleanUp(step);
  }
}
