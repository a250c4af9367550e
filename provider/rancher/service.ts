import type { Step } from "../common/step";
import { section } from "../common/text";
import { persist, type ApiClient } from "../http/client";
import { MARK_KEY, scaleToRestore, type Restore } from "../workload/mark";
import type { Options, Order, View, Workload } from "../workload/platform";
import { isUpgrade, scaleIn } from "../workload/spec";
import { isGone, list, type Configs, type Resource, type Service } from "./api";
import { editedConfigs, revertedConfigs, versionOf } from "./launch-config";
import { awaitsVerdict, BEING_CREATED, CREATED, isUpgradeRecorded, markOf, statusOf, viewOf } from "./view";

const MOST_DIAGNOSED = 10;

interface Instance extends Resource {
  readonly healthState?: string | null;
  readonly imageUuid?: string;
  readonly transitioningMessage?: string | null;
}

function isUpdating({ state }: Service): boolean {
  return state.startsWith("updating-");
}

function isInnocent({ state, healthState }: Instance): boolean {
  return state === "stopped" || (state === "running" && (healthState ?? "healthy") === "healthy");
}

/** A Rancher 1.6 service. Every loop here reads, and sends the one write that the state then calls for. */
export class RancherService implements Workload {
  private sentVersion?: string;
  /** What this run's upgrade replaced. */
  private replaced?: { readonly configs: Configs; readonly by: string; readonly options: Options };

  constructor(
    private readonly api: ApiClient,
    public service: Service,
  ) {}

  get view(): View {
    return viewOf(this.service, this.sentVersion);
  }

  /** Never the service's own link: a load balancer's would roll back its containers, but not its config. */
  private get path(): string {
    return `/services/${encodeURIComponent(this.service.id)}`;
  }

  async refresh(step: Step): Promise<void> {
    const service = await this.api.find<Service>(this.path, step);
    if (!service || isGone(service)) throw new Error("someone has removed it from Rancher");
    this.service = service;
  }

  /** Repeats `next` on a fresh read until it gives nothing. */
  private drive(
    step: Step,
    next: (service: Service) => Promise<string | undefined> | string | undefined,
  ): Promise<void> {
    return persist(step, async () => {
      await this.refresh(step);
      return next(this.service);
    });
  }

  /** Takes the first of these actions that Rancher offers, since its releases differ in what a state allows. */
  private async act(actions: readonly string[], step: Step, body: unknown = {}): Promise<string> {
    const action = actions.find((each) => this.service.actions?.[each] !== undefined);
    if (action) this.service = await this.api.send<Service>("POST", `${this.path}/?action=${action}`, body, step);
    return statusOf(this.service);
  }

  /** Never during an upgrade, which the update could mark as done before it is. */
  private scale(scale: number | undefined, step: Step): Promise<void> {
    if (scale === undefined) return Promise.resolve();
    return this.drive(step, async (service) => {
      if (service.scale === scale) return undefined;
      if (awaitsVerdict(service)) {
        throw new Error(`it cannot be scaled, as an upgrade is unfinished (${statusOf(service)})`);
      }
      if (["rolling-back", "finishing-upgrade"].includes(service.state)) return statusOf(service);
      this.service = await this.api.send<Service>("PUT", this.path, { scale }, step);
      return undefined;
    });
  }

  private startUpgrade(configsFor: (live: Service) => Configs, options: Options, step: Step): Promise<void> {
    let sent: Configs | undefined;
    return this.drive(step, async (service) => {
      if (awaitsVerdict(service)) {
        const labelOf = (configs: Configs): string => configs.launchConfig?.labels?.[MARK_KEY] ?? "";
        if (!sent || labelOf(sent) !== labelOf(service)) {
          throw new Error(`another upgrade is unfinished (${statusOf(service)})`);
        }
      } else {
        if (service.actions?.upgrade === undefined) return statusOf(service);
        sent = configsFor(service);
        await this.act(["upgrade"], step, { inServiceStrategy: { ...options, ...sent } });
      }
      this.sentVersion = versionOf(this.service);
      return undefined;
    });
  }

  async upgrade({ edits, mark, options }: Order, step: Step): Promise<void> {
    const wasAtRest = this.view.isHealthy && !isUpdating(this.service);
    await this.scale(scaleIn(edits), step);
    if (!isUpgrade(edits)) return;
    // An update that the upgrade overtakes may mark it as done. One of a flapping service would never end, though.
    if (wasAtRest && isUpdating(this.service)) {
      await this.drive(step, (service) => (isUpdating(service) ? statusOf(service) : undefined));
    }
    const configsFor = (live: Service): Configs => {
      if (this.replaced?.by !== mark.release) this.replaced = { configs: live, by: mark.release, options };
      return editedConfigs(live, markOf(live), edits, mark);
    };
    await this.startUpgrade(configsFor, options, step);
  }

  async progress(step: Step): Promise<string | undefined> {
    await this.refresh(step);
    const { state } = this.service;
    if (["canceling-upgrade", "canceled-upgrade"].includes(state)) throw new Error("someone has cancelled its upgrade");
    // Not `transitioning`: that is "error" while Rancher still retries.
    const isDone = state === "active" || (state === "upgraded" && isUpgradeRecorded(this.service));
    return isDone && this.view.isHealthy ? undefined : statusOf(this.service);
  }

  async relapse(step: Step): Promise<string | undefined> {
    await this.refresh(step);
    return this.view.isHealthy && !this.view.isStopped ? undefined : `is no longer healthy (${statusOf(this.service)})`;
  }

  private async instances(step: Step): Promise<(Instance & { image: string })[]> {
    const instances = await list<Instance>(this.api, `${this.path}/instances`, {}, step);
    return instances.map((instance) => ({ ...instance, image: instance.imageUuid?.replace(/^docker:/, "") ?? "" }));
  }

  async running(step: Step): Promise<string[]> {
    return (await this.instances(step)).filter(({ state }) => state === "running").map(({ image }) => image);
  }

  async diagnose(step: Step): Promise<string> {
    const lines = (await this.instances(step))
      .toSorted((a, b) => Number(isInnocent(a)) - Number(isInnocent(b)))
      .slice(0, MOST_DIAGNOSED)
      .map(({ name, image, state, healthState, transitioningMessage }) =>
        [`${name} (${image}): ${state}`, healthState, transitioningMessage].filter(Boolean).join(", "),
      );
    return section(`Containers of ${this.service.name}:`, lines.join("\n"));
  }

  private isUpgradedBy(owner: string): boolean {
    return awaitsVerdict(this.service) && !this.view.isUpgradedByHand && this.view.mark?.owner === owner;
  }

  /** Finishing right after a cancel would remove the old containers that still serve, so the upgrade goes on first. */
  private finishUpgrade(isDue: () => boolean, step: Step): Promise<void> {
    return this.drive(step, ({ state }) => {
      if (!isDue()) return undefined;
      return this.act(state === "upgraded" ? ["finishupgrade"] : ["continueupgrade"], step);
    });
  }

  async finish(owner: string, step: Step): Promise<void> {
    await this.finishUpgrade(() => this.isUpgradedBy(owner), step);
    const release = this.replaced?.by;
    if (release !== undefined && this.view.mark?.release !== release) throw new Error("someone has rolled it back");
    await this.finishCreation(step);
  }

  private async finishCreation(step: Step): Promise<void> {
    if (this.service.description !== BEING_CREATED) return;
    await this.drive(step, async ({ description }) => {
      if (description === BEING_CREATED) {
        this.service = await this.api.send("PUT", this.path, { description: CREATED }, step);
      }
      return undefined;
    });
  }

  awaitFinish(step: Step): Promise<void> {
    return this.drive(step, (service) => (service.state === "finishing-upgrade" ? statusOf(service) : undefined));
  }

  private undoUpgrade(isDue: () => boolean, step: Step): Promise<void> {
    return this.drive(step, (service) => {
      if (service.state === "rolling-back") return statusOf(service);
      if (!isDue()) return undefined;
      if (!isUpgradeRecorded(service)) return "waiting for Rancher to record the upgrade";
      return this.act(["rollback", "cancelupgrade"], step);
    });
  }

  /** For an upgrade that someone has finished under our hands, or that Rancher saved and never began. */
  private async upgradeBack(step: Step): Promise<void> {
    const { replaced } = this;
    if (!replaced || this.view.mark?.release !== replaced.by) return;
    const isSuperseded = this.sentVersion !== undefined && this.sentVersion !== this.view.version;
    // With no record of this version, it is one that a conflict left saved, and no one's upgrade.
    if (this.view.isUpgradedByHand || (isSuperseded && isUpgradeRecorded(this.service))) {
      throw new Error(`someone else has upgraded it since, so it is left as it is (${this.view.status})`);
    }
    await this.startUpgrade((live) => revertedConfigs(live, replaced.configs), replaced.options, step);
    await this.finishUpgrade(() => awaitsVerdict(this.service) && !this.view.isUpgradedByHand, step);
    await this.awaitFinish(step);
  }

  async rollBack(owner: string, restore: Restore, step: Step): Promise<void> {
    await this.undoUpgrade(() => this.isUpgradedBy(owner), step);
    await this.upgradeBack(step);
    await this.scale(scaleToRestore(restore, this.service.scale), step);
    // An upgrade starts a service that was stopped.
    if (restore.wasStopped) {
      await this.drive(step, ({ state }) => (state === "inactive" ? undefined : this.act(["deactivate"], step)));
    }
  }

  async confirmRollback(): Promise<void> {}

  async overrule(verdict: "finish" | "rollback", step: Step): Promise<void> {
    await this.finishCreation(step);
    if (verdict === "rollback") {
      return this.undoUpgrade(() => awaitsVerdict(this.service) || this.view.isFinishing, step);
    }
    await this.finishUpgrade(() => awaitsVerdict(this.service), step);
    await this.awaitFinish(step);
  }

  remove(step: Step): Promise<void> {
    return persist(step, async () => {
      const service = await this.api.find<Service>(this.path, step);
      if (!service || (isGone(service) && service.state !== "removing")) return undefined;
      if (service.state !== "removing") await this.api.send("DELETE", this.path, undefined, step);
      return "removing";
    });
  }
}
