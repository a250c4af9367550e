import { messageOf } from "../common/errors";
import { BOOKKEEPING, delayed, during, poll, type Step } from "../common/step";
import { isOlder } from "../common/way-back";
import { isAwaited, wavesOf } from "../compose";
import { sequence, sh, type Script } from "../host/script";
import { DEFINE_API, putSpec } from "./api";
import { LABELS, nameOf, type Cluster, type LiveService, type ServiceSpec } from "./cluster";
import { isAlive } from "./health";
import { isJob } from "./model";
import { Monitor } from "./monitor";
import { planConvergence, type Convergence } from "./plan";
import type { Revision } from "./record";
import { deployScript } from "./render";
import type { Site } from "./site";

/** Lets the command end despite a cancel or the deadline: Swarm might apply it behind the rollback's back. */
async function change(site: Site, action: string, scripts: Script[], { signal, deadline }: Step): Promise<void> {
  signal.throwIfAborted();
  await site.host.run(action, sequence([DEFINE_API, ...scripts]), { signal: delayed(deadline, BOOKKEEPING.seconds) });
  if (deadline.aborted) throw new Error(`${messageOf(deadline.reason)}: it took longer to ${action}`);
}

/** Waits until their containers have stopped, since others may need the ports. */
export async function removeServices(site: Site, services: readonly LiveService[], step: Step): Promise<void> {
  if (services.length === 0) return;
  const names = services.map(({ name }) => name).join(", ");
  await during(step.report, `${names}: removing`, async () => {
    await change(
      site,
      `remove ${names}`,
      services.map(({ ID }) => sh`again docker service rm ${ID}`),
      step,
    );
    await poll(step, async () => {
      const stopping = (await site.survey(step)).orphans.find(isAlive);
      return stopping && `a container on ${nameOf(stopping.node)} has not stopped`;
    });
  });
}

function forced({ Spec }: LiveService): ServiceSpec {
  return { ...Spec, TaskTemplate: { ...Spec.TaskTemplate, ForceUpdate: (Spec.TaskTemplate.ForceUpdate ?? 0) + 1 } };
}

/** Takes the stack from whatever runs to one revision. An upgrade and a rollback are both this. */
export class Converger {
  readonly monitor: Monitor;
  private readonly plan: Convergence;
  private readonly changing: string[];

  constructor(
    private readonly site: Site,
    private readonly revision: Revision,
    private readonly cluster: Cluster,
    watchSeconds: number,
  ) {
    this.plan = planConvergence(revision, cluster, site.record);
    this.changing = [...this.plan.deploy, ...this.plan.revive.map(({ name }) => name)];
    this.monitor = new Monitor(site, Object.keys(revision.model.services), this.changing, watchSeconds, cluster);
  }

  /** The old version must serve at once, and its jobs have done their work before. */
  private isUrgent(isRollback: boolean): boolean {
    return isRollback || this.revision.returned !== undefined;
  }

  /** In a rollback, a part that fails does not keep the later services down; its error comes at the end. */
  async run(isRollback: boolean, step: Step): Promise<void> {
    const failures: unknown[] = [];
    if (isRollback || isOlder(this.revision, this.site.record)) this.monitor.excuseJobs();
    const attempt = (work: Promise<void>): Promise<unknown> =>
      isRollback ? work.catch((error: unknown) => failures.push(error)) : work;
    await attempt(removeServices(this.site, this.plan.remove, step));
    for (const wave of wavesOf(this.revision.model)) {
      const names = wave.filter((name) => this.changing.includes(name));
      if (names.length === 0) continue;
      await attempt(this.awaitDependencies(names, isRollback, step));
      await attempt(this.deploy(names, step));
    }
    if (failures.length > 0) throw failures[0];
  }

  /** Swarm starts nothing at once, so even `service_started` is waited for. A rollback awaits only what it changes. */
  private async awaitDependencies(names: readonly string[], isRollback: boolean, step: Step): Promise<void> {
    const { model } = this.revision;
    const awaited = names
      .flatMap((name) => Object.entries(model.services[name]?.depends_on ?? {}))
      .filter(
        ([name, { condition }]) => this.changing.includes(name) || (!isRollback && isAwaited(model, name, condition)),
      )
      .map(([name]) => name)
      .filter((name) => !(this.isUrgent(isRollback) && isJob(model, name)));
    if (awaited.length > 0) await this.monitor.waitFor(awaited, step);
  }

  /** `docker stack deploy` keeps an image that was changed by hand, for as long as its own label has not changed. */
  private imageResets(names: readonly string[]): ServiceSpec[] {
    const { pins, adopted } = this.revision;
    return this.cluster.services
      .filter((service) => names.includes(service.name) && !adopted && !this.plan.remove.includes(service))
      .flatMap(({ name, Spec }) => {
        const [Image = "", { Labels, TaskTemplate }] = [pins[name], Spec];
        if (Labels?.[LABELS.image] !== Image || TaskTemplate.ContainerSpec.Image === Image) return [];
        return [
          { ...Spec, TaskTemplate: { ...TaskTemplate, ContainerSpec: { ...TaskTemplate.ContainerSpec, Image } } },
        ];
      });
  }

  private async deploy(names: readonly string[], step: Step): Promise<void> {
    const deployed = names.filter((name) => this.plan.deploy.includes(name));
    const revived = this.plan.revive.filter(({ name }) => names.includes(name)).map(forced);
    const scripts = [
      ...[...revived, ...this.imageResets(deployed)].map(putSpec),
      deployScript(this.site, this.revision, deployed),
    ];
    step.signal.throwIfAborted();
    this.monitor.reached(names);
    await during(step.report, `${names.join(", ")}: deploying`, () =>
      change(this.site, `deploy ${names.join(", ")}`, scripts, step),
    );
  }
}
