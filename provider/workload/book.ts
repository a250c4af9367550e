// What a resource knows of its services, and what follows from that. It decides, and asks no server.
import { digestOf, filterValues } from "../common/json";
import type { Standing } from "../common/target";
import { MARK_FORMAT, type Mark } from "./mark";
import { foreignUpgradeOf, isOwnedBy, openChangeOf, standingOf, type OpenChange } from "./open-changes";
import type { Order, View } from "./platform";
import { addedParts, editsOf, isUpgrade, merge, scaleIn, type Edit, type Spec } from "./spec";
import type { Request, Survey } from "./survey";

/** What Pulumi's state carries from run to run. */
export interface Memory {
  readonly owner: string;
  /** What releases have named, and so what a later one may remove. */
  readonly managed: Record<string, Spec>;
  /** The same, before the open changes. */
  readonly previous: Record<string, Spec>;
  readonly open: Record<string, OpenChange>;
  /** Releases that began to finish. A change of scale leaves no sign of that on the server. */
  readonly committed: readonly string[];
}

export class Book {
  readonly owner: string;
  private readonly managed: Map<string, Spec>;
  private readonly previous: Map<string, Spec>;
  private readonly open: Map<string, OpenChange>;
  private readonly committed: Set<string>;

  constructor(
    private readonly survey: Survey,
    private readonly request: Request,
    memory: Memory,
  ) {
    this.owner = memory.owner;
    this.managed = new Map(Object.entries(memory.managed));
    this.previous = new Map(Object.entries(memory.previous));
    this.open = new Map(Object.entries(memory.open));
    this.committed = new Set(memory.committed);
    this.reconcile();
  }

  get memory(): Memory {
    const [managed, previous] = [Object.fromEntries(this.managed), Object.fromEntries(this.previous)];
    return {
      owner: this.owner,
      managed,
      previous,
      open: Object.fromEntries(this.open),
      committed: [...this.committed],
    };
  }

  private viewOf(name: string): View | undefined {
    return this.survey.workloads.get(name)?.view;
  }

  /** Brings the open changes in line with the last read. */
  reconcile(): void {
    for (const name of new Set([...this.open.keys(), ...this.survey.workloads.keys()])) {
      const [view, noted] = [this.viewOf(name), this.open.get(name)];
      const change = view && openChangeOf(view, noted, this.owner);
      if (change) this.open.set(name, change);
      else if (noted) this.close(name, view?.mark?.release === noted.release ? "finished" : "undone");
    }
  }

  changeOf(name: string): OpenChange | undefined {
    return this.open.get(name);
  }

  opened(test: (change: OpenChange) => boolean = () => true): string[] {
    return [...this.open].filter(([, change]) => test(change)).map(([name]) => name);
  }

  inPhase(wanted: OpenChange["phase"]): string[] {
    return this.opened(({ phase }) => phase === wanted);
  }

  move(from: OpenChange["phase"], phase: OpenChange["phase"]): void {
    for (const [name, change] of this.open) if (change.phase === from) this.open.set(name, { ...change, phase });
  }

  begin(name: string, { edits, mark: { release, restore = {} } }: Order): void {
    const isCreation = !this.viewOf(name) || this.open.get(name)?.kind === "creation";
    const kind = isCreation ? "creation" : isUpgrade(edits) ? "upgrade" : "scale";
    this.open.set(name, { release, phase: "upgrading", kind, restore });
    this.managed.set(name, merge(this.managed.get(name) ?? {}, this.request.specs[name] ?? {}));
  }

  commit(): void {
    for (const { release } of this.open.values()) this.committed.add(release);
  }

  /** What an undone change named goes back to whoever set it before. */
  close(name: string, end: "finished" | "undone"): void {
    const [from, to] = end === "finished" ? [this.managed, this.previous] : [this.previous, this.managed];
    const spec = from.get(name);
    if (spec) to.set(name, spec);
    else to.delete(name);
    this.open.delete(name);
  }

  private addedTo(view: View | undefined): readonly string[] {
    return (view && isOwnedBy(view, this.owner) && view.mark?.added) || [];
  }

  editsOf(name: string): Edit[] {
    const [view, spec] = [this.viewOf(name), this.request.specs[name]];
    // An interrupted change is rolled back before these edits are made.
    const known = (this.open.get(name)?.phase ?? "held") === "held" ? this.managed : this.previous;
    return spec ? editsOf(view?.spec ?? {}, spec, known.get(name) ?? {}, this.addedTo(view)) : [];
  }

  foreignUpgradeOf(name: string): string | undefined {
    const view = this.viewOf(name);
    return view && foreignUpgradeOf(view, this.owner);
  }

  /** Bound to the service's name and place, since a clone or an export carries the mark along. */
  private creatorOf(name: string): string {
    return digestOf([this.owner, new URL(this.survey.group.address).pathname, name.toLowerCase()]).slice(0, 16);
  }

  isCreated(name: string, view = this.viewOf(name)): boolean {
    return view?.mark?.createdBy === this.creatorOf(name);
  }

  /** The services that this resource created. */
  get created(): string[] {
    return [...this.survey.workloads.keys()].filter((name) => this.isCreated(name)).sort();
  }

  get standing(): Standing {
    const views = new Map([...this.survey.workloads].map(([name, { view }]) => [name, view]));
    const standing = standingOf(views, this.open, this.owner);
    return {
      ...standing,
      releases: { ...standing.releases, finished: [...standing.releases.finished, ...this.committed] },
      isHoldInTheWay: this.inPhase("held").some((name) => this.editsOf(name).length > 0),
    };
  }

  orderOf(name: string, release: string, isSecret: Order["isSecret"], holder?: Mark["holder"]): Order {
    const { specs, options } = this.request;
    const [view, edits] = [this.viewOf(name), this.editsOf(name)];
    const scaledTo = scaleIn(edits);
    const restore = {
      scale: scaledTo === undefined ? undefined : view?.spec.scale,
      wasStopped: view?.isStopped || undefined,
      wasUnhealthy: (view && !view.isHealthy) || undefined,
      ...filterValues({ ...this.open.get(name)?.restore }, (value) => value !== undefined),
      ...(scaledTo !== undefined && { scaledTo }),
    };
    const added = addedParts(view?.spec ?? {}, specs[name] ?? {}, this.addedTo(view));
    const createdBy = view ? view.mark?.createdBy : this.creatorOf(name);
    const mark = { format: MARK_FORMAT, owner: this.owner, release, restore, holder, createdBy, added };
    return { edits, options: options[name] ?? {}, mark, isSecret };
  }
}
