import type { Holder } from "../common/holder";
import { all, allOrNone, named } from "../common/parallel";
import { during, type Step } from "../common/step";
import type { Standing, Target } from "../common/target";
import type { Book } from "./book";
import { assertStillHealthy, awaitHealthy, type Watched } from "./health";
import { isOwnedBy } from "./open-changes";
import type { Order, Workload } from "./platform";
import { assertFeasible, type Request, type Survey } from "./survey";

export interface Wanted extends Request {
  readonly pendingUpgrade: "refuse" | "finish" | "rollback";
  readonly watchSeconds: number;
  /** Other members come after this one, so the services that do not change must be healthy too. */
  readonly isAwaited: boolean;
  /** Whether some resource of the program names the service, which then must not be removed. */
  readonly isClaimed: (name: string) => boolean;
  readonly isSecret: Order["isSecret"];
  readonly holder?: Holder;
}

export function refusalOf(name: string, foreign: string): string {
  return `${name} has ${foreign}. End it there, or set pendingUpgrade to "finish" or "rollback".`;
}

/** Services in a Rancher stack or a Kubernetes namespace, as the release state machine drives them. */
export class WorkloadTarget implements Target {
  /** What `awaitHealth` and `assertHealthy` look at. */
  private watched: Watched[] = [];
  private isUpgraded = false;
  private isFinished = false;
  private holder?: Order["mark"]["holder"];

  constructor(
    private readonly survey: Survey,
    private readonly book: Book,
    private readonly wanted: Wanted,
  ) {}

  private among(names: readonly string[]): [string, Workload][] {
    return [...this.survey.workloads].filter(([name]) => names.includes(name));
  }

  /** Works on each of these services that exists. A failure names its service, and does not stop the others. */
  private each<T>(names: readonly string[], work: (workload: Workload, name: string) => Promise<T>): Promise<T[]> {
    return all(this.among(names), ([name, workload]) => named(name, () => work(workload, name)));
  }

  private watch(names: readonly string[]): void {
    this.watched = this.among(names).map(([name, workload]) => ({ name, workload, version: workload.view.version }));
  }

  private get dropped(): string[] {
    return this.book.created.filter((name) => !this.wanted.specs[name] && !this.wanted.isClaimed(name));
  }

  async inspect(step: Step): Promise<Standing> {
    await this.each([...this.survey.workloads.keys()], (workload) => workload.refresh(step));
    this.book.reconcile();
    this.watch(this.book.inPhase("held"));
    return this.book.standing;
  }

  async stage(step: Step): Promise<boolean> {
    const { survey, book, wanted } = this;
    await assertFeasible(survey, wanted, step);
    const news = await all(Object.keys(wanted.specs), async (name) => {
      const foreign = book.foreignUpgradeOf(name);
      if (foreign !== undefined && wanted.pendingUpgrade === "refuse") throw new Error(refusalOf(name, foreign));
      const [order, live] = [book.orderOf(name, "rehearsal", wanted.isSecret), survey.workloads.get(name)];
      if (order.edits.length === 0 && live) return foreign !== undefined;
      await named(name, () => survey.group.rehearse(name, order, live, step));
      return true;
    });
    return news.includes(true) || this.dropped.length > 0;
  }

  async unstage(): Promise<void> {}

  async resume(): Promise<void> {}

  private async makeWay(name: string, workload: Workload, step: Step): Promise<void> {
    const { book } = this;
    await workload.refresh(step);
    const [foreign, verdict] = [book.foreignUpgradeOf(name), this.wanted.pendingUpgrade];
    // Recovery has already waited for a finish of our own, so one that still hangs would keep out the fix.
    const isStuck = workload.view.isFinishing && isOwnedBy(workload.view, book.owner) && book.editsOf(name).length > 0;
    if (foreign === undefined && !(isStuck && verdict === "rollback")) return;
    if (verdict === "refuse") throw new Error(refusalOf("it", foreign ?? ""));
    step.report.warn(`${name} has ${foreign ?? "a finish that does not end"}. As pendingUpgrade says: ${verdict}.`);
    await workload.overrule(verdict, step);
  }

  private async upgradeOne(name: string, release: string, step: Step): Promise<void> {
    const { group, workloads } = this.survey;
    const live = workloads.get(name);
    if (live) await this.makeWay(name, live, step);
    const order = this.book.orderOf(name, release, this.wanted.isSecret, this.holder);
    if (live && order.edits.length === 0) return;
    this.book.begin(name, order);
    if (live) await live.upgrade(order, step);
    else workloads.set(name, await group.create(name, order, step));
  }

  async upgrade(step: Step, release: string, verdictBy = new Date()): Promise<void> {
    const { book, wanted } = this;
    this.holder = wanted.holder && { ...wanted.holder, until: verdictBy.toISOString() };
    const names = Object.keys(wanted.specs);
    this.isUpgraded = true;
    // What a failed recovery has left is judged with this release.
    book.move("rolling-back", "upgrading");
    await during(step.report, "upgrading", () =>
      allOrNone(names, step.signal, (name, signal) =>
        named(name, () => this.upgradeOne(name, release, { ...step, signal })),
      ),
    );
    const started = book.opened(({ kind, restore }) => kind !== "scale" || !restore.wasStopped);
    this.watch(wanted.isAwaited ? [...names, ...started] : started);
  }

  awaitHealth(step: Step): Promise<void> {
    return awaitHealthy(this.watched, this.wanted.watchSeconds, step);
  }

  assertHealthy(step: Step): Promise<void> {
    return assertStillHealthy(this.watched, step);
  }

  async diagnose(step: Step): Promise<string> {
    return (await this.each(this.book.opened(), (workload) => workload.diagnose(step).catch(() => ""))).join("");
  }

  async prepare(): Promise<void> {}

  hold(): Promise<void> {
    this.book.move("upgrading", "held");
    return Promise.resolve();
  }

  async finish(step: Step): Promise<void> {
    const { book } = this;
    book.commit();
    await this.each(book.opened(), async (workload, name) => {
      await workload.finish(book.owner, step);
      book.close(name, "finished");
    });
    this.isFinished = this.isUpgraded;
  }

  async cleanUp(step: Step): Promise<void> {
    const finishing = [...this.survey.workloads]
      .filter(([, { view }]) => view.isFinishing && isOwnedBy(view, this.book.owner))
      .map(([name]) => name);
    await during(step.report, "finishing", () => this.each(finishing, (workload) => workload.awaitFinish(step)));
    if (this.isFinished) await this.remove(this.dropped, step);
  }

  private async remove(names: readonly string[], step: Step): Promise<void> {
    const own = names.filter((name) => this.book.isCreated(name));
    await this.each(own, async (workload, name) => {
      await workload.remove(step);
      this.survey.workloads.delete(name);
    });
    for (const name of names) this.book.close(name, "undone");
    if (names.length > 0) await this.survey.group.removeIfVacant(step);
  }

  abandonHeld(): Promise<void> {
    this.book.move("held", "rolling-back");
    return Promise.resolve();
  }

  private async undoCreations(names: readonly string[], step: Step): Promise<void> {
    const { group, workloads } = this.survey;
    // A creation whose answer never came may have gone through.
    const unanswered = names.filter((name) => !workloads.has(name));
    await all(unanswered, async (name) => {
      const found = await group.find(name, {}, step);
      if (found && this.book.isCreated(name, found.view)) workloads.set(name, found);
    });
    await this.remove(names, step);
  }

  async rollBack(step: Step): Promise<void> {
    const { book } = this;
    book.move("upgrading", "rolling-back");
    const creations = book.opened(({ phase, kind }) => phase === "rolling-back" && kind === "creation");
    const others = book.inPhase("rolling-back").filter((name) => !creations.includes(name));
    const undo = (workload: Workload, name: string): Promise<void> =>
      workload.rollBack(book.owner, book.changeOf(name)?.restore ?? {}, step);
    await all<Promise<unknown>, unknown>(
      [this.each(others, undo), this.undoCreations(creations, step)],
      (work) => work,
    );
    this.watch(
      book.opened(({ phase, restore }) => phase === "rolling-back" && !restore.wasUnhealthy && !restore.wasStopped),
    );
  }

  async confirmRollback(step: Step): Promise<void> {
    await this.each(this.book.inPhase("rolling-back"), async (workload, name) => {
      await workload.confirmRollback(this.book.owner, step);
      this.book.close(name, "undone");
    });
  }

  /** Removes what this resource created, and leaves no change of its own open on the rest. */
  async destroy(step: Step): Promise<void> {
    const { book, wanted } = this;
    for (const name of book.opened().filter(wanted.isClaimed)) book.close(name, "finished");
    await this.remove(this.dropped, step);
    await this.rollBack(step);
    await this.confirmRollback(step);
    for (const name of book.opened()) step.report.warn(`${name} stays as it runs, so its held change is finished.`);
    await this.finish(step);
    await this.cleanUp(step);
  }
}
