import { messageOf } from "../common/errors";
import { mapValues } from "../common/json";
import { currentOf } from "../common/record";
import { during, type Step } from "../common/step";
import { isOlder } from "../common/way-back";
import { sequence, sh, type Script } from "../host/script";
import { backendsOf, hasStaleAddress } from "./addresses";
import { Commands, onContainers } from "./commands";
import type { Container } from "./containers";
import { deferredStops, planDeferral } from "./deferral";
import { DeferredFiles, mountsCopy, removeCopies } from "./deferred-files";
import { hasStartHooks, withoutStartHooks } from "./hooks";
import { jobsAllowedToFail, jobsAwaitedBy, waitsOnWayBack } from "./jobs";
import { isAwaited, wavesOf, type Model } from "./model";
import { Monitor } from "./monitor";
import { outgoingOf, standbysOf } from "./overlap";
import { isDown, planConvergence, withDependants, type Action, type Convergence } from "./plan";
import { labelled, type Revision } from "./record";
import { networkResets, Removals } from "./removals";
import type { Site } from "./site";
import { StartFirst } from "./start-first";

export interface Settings {
  readonly isRollback: boolean;
  readonly watchSeconds: number;
  readonly upOptions?: readonly string[];
  /** Brings the mounted files to the revision, but for these mounts. */
  readonly placeFiles: (except: readonly string[]) => Promise<void>;
}

/** Takes the project from whatever runs to one revision. An upgrade and a rollback are both this. */
export class Converger {
  readonly monitor: Monitor;
  private readonly commands: Commands;
  private readonly plan: Convergence;
  private readonly containers: readonly Container[];
  private readonly startFirst: StartFirst;
  private readonly removals: Removals;
  /** Runs with the first removals. */
  private readonly preparation: Script[];
  private readonly files: DeferredFiles;
  /** It is a rollback, by itself or by hand, so the old version must serve at once. */
  private readonly isUrgent: boolean;
  /** That, or the program has gone back to an older version. */
  private readonly isWayBack: boolean;
  private readonly allowedToFail: readonly string[];
  private readonly passed = new Set<string>();
  /** The services that were started without waiting for their jobs. */
  private readonly startedEarly = new Set<string>();
  private written: Model;

  constructor(
    private readonly site: Site,
    private readonly revision: Revision,
    { containers, standbys }: Record<"containers" | "standbys", readonly Container[]>,
    private readonly settings: Settings,
  ) {
    const { record } = site;
    this.containers = containers;
    this.written = revision.model;
    this.isWayBack = settings.isRollback || isOlder(revision, record);
    this.isUrgent = settings.isRollback || (this.isWayBack && revision.returned !== undefined);
    this.commands = new Commands(site, revision, containers, settings.upOptions ?? []);
    const plan = (this.plan = planConvergence(revision, containers, record));
    const resets = networkResets(revision.model, record, containers, plan);
    const candidates = resets.length > 0 ? [] : outgoingOf(revision, record, containers, plan);
    this.startFirst = new StartFirst(site, revision, this.commands, containers, candidates, (names, step) => {
      this.monitor.reached(names);
      return this.awaitReady(names, step);
    });
    const { outgoing } = this.startFirst;
    // Compose would take these standbys for replicas, or no finish would remove them.
    const waiting = standbysOf(revision, record);
    const spent = standbys.filter(({ Id, service }) => plan.actions.has(service) || !waiting[Id]);
    const remove = [...spent, ...plan.remove.filter((each) => !outgoing.includes(each))];
    const deferred = this.isUrgent || resets.length > 0 ? undefined : deferredStops(this.from, revision.model, plan);
    this.removals = new Removals(this.commands, { ...plan, remove }, deferred);
    const paused = containers.filter(
      (each) => each.State.Status === "paused" && ![...plan.stop, ...remove].includes(each),
    );
    this.preparation = [...(paused.length > 0 ? [onContainers(["unpause"], paused)] : []), ...resets];
    this.files = new DeferredFiles(site, this.from, revision);
    this.allowedToFail = jobsAllowedToFail(record, revision, this.isWayBack);
    const retired = containers.filter(({ service }) => !revision.model.services[service]);
    this.monitor = new Monitor(site, revision.model, {
      watchSeconds: settings.watchSeconds,
      changing: plan.actions.keys(),
      before: containers,
      undisturbed: [...plan.kept.filter((container) => !this.isStartedAnew(container)), ...retired],
      outgoing: [...outgoing, ...plan.remove],
      allowedToFail: this.allowedToFail,
    });
  }

  private get from(): Model {
    return (currentOf(this.site.record) ?? this.revision).model;
  }

  private isStartedAnew(container: Container): boolean {
    if (["paused", "restarting"].includes(container.State.Status)) return false;
    return isDown(container, this.site.record) || this.plan.actions.get(container.service) === "restart";
  }

  private having(action: Action, names: readonly string[]): string[] {
    return names.filter((name) => this.plan.actions.get(name) === action);
  }

  /** In a rollback, a part that fails does not keep the later services down; its error comes at the end. */
  async run(step: Step): Promise<void> {
    const { revision, plan, settings, startFirst } = this;
    const failures: unknown[] = [];
    const attempt = (work: Promise<void>): Promise<unknown> =>
      settings.isRollback ? work.catch((error: unknown) => failures.push(error)) : work;

    const { order, mounts } = planDeferral(
      this.from,
      revision.model,
      plan.actions,
      this.isUrgent ? [] : this.containers,
    );
    await this.files.prepare(mounts, step);
    await this.writeProject(labelled(revision, this.site.record, plan.kept), step);
    await attempt(settings.placeFiles(this.files.paths));
    // A container that lacks the revision's files must not pass for one of that revision.
    if (failures.length > 0) await this.writeProject(revision.model, step);
    await attempt(this.removals.run(this.passed, this.preparation, step));
    for (const wave of wavesOf(order)) {
      await attempt(this.findStaleAddresses(wave, step));
      const names = wave.filter((name) => plan.actions.has(name));
      if (names.length === 0) continue;
      await attempt(this.awaitDependencies(order, names, step));
      const beside = this.having("recreate", names).filter((name) => startFirst.outgoingOf([name]).length > 0);
      const others = names.filter((name) => !beside.includes(name));
      startFirst.warnOfDowntime(this.having("recreate", others), step);
      await attempt(this.start(others, step));
      await attempt(startFirst.start(beside, step));
      await attempt(startFirst.drain(names, step));
      await attempt(startFirst.retire(names, settings.isRollback, step));
    }
    await attempt(this.awaitServices([...this.files.jobs, ...this.removals.jobs], step));
    if (failures.length > 0) throw failures[0];
  }

  private writeProject(model: Model, step: Step): Promise<void> {
    this.written = model;
    return this.commands.writeProject(model, this.files.paths.length > 0 ? sh`:` : removeCopies(this.site), step);
  }

  /** Has those services of the wave restarted that may hold an address which a dependency has lost. */
  private async findStaleAddresses(wave: readonly string[], step: Step): Promise<void> {
    const { revision, plan, site } = this;
    const isUnapproved = (name: string): boolean =>
      this.containers.some(({ Id, service }) => service === name && !site.record.containers[Id]);
    const suspects = plan.kept
      .filter(
        ({ service, State }) => wave.includes(service) && State.Status === "running" && !plan.actions.has(service),
      )
      .flatMap((container) =>
        backendsOf(revision.model, container.service)
          .filter((backend) => plan.actions.has(backend) || isUnapproved(backend))
          .map((backend) => ({ container, backend })),
      );
    if (suspects.length === 0) return;
    const now = await site.containers(step);
    for (const { container, backend } of suspects) {
      if (plan.actions.has(container.service) || !hasStaleAddress(container, backend, now, site.record.addresses)) {
        continue;
      }
      step.report.info(`${container.service} is restarted, as ${backend} has another address.`);
      plan.actions.set(container.service, "restart");
    }
    withDependants(revision.model, plan.actions);
  }

  /** A rollback awaits only what it has started: another dependency may be unhealthy until the bad version is gone. */
  private awaitDependencies(order: Model, names: readonly string[], step: Step): Promise<void> {
    const { plan, settings } = this;
    const awaited = names.flatMap((name) => {
      const direct = Object.entries(order.services[name]?.depends_on ?? {})
        .filter(([other, { condition }]) => isAwaited(order, other, condition))
        .map(([other]) => other)
        .filter((other) => !settings.isRollback || plan.actions.has(other));
      const all = [...direct, ...jobsAwaitedBy(order, name).filter((job) => plan.actions.has(job))];
      const needed = all.filter(
        (other) => !this.isUrgent || !order.jobs.includes(other) || waitsOnWayBack(order, name, other),
      );
      if (needed.length < all.length) this.startedEarly.add(name);
      return needed;
    });
    return this.awaitServices(awaited, step);
  }

  /** Then does what had to wait for any jobs among them. */
  private async awaitServices(names: readonly string[], step: Step): Promise<void> {
    if (names.length === 0) return;
    await this.awaitReady(names, step);
    for (const name of names) this.passed.add(name);
    await this.files.release(this.passed, this.settings.placeFiles, step);
    await this.removals.run(this.passed, [], step);
  }

  /** A service that fails without its jobs gets a second start after them. */
  private async awaitReady(names: readonly string[] | undefined, step: Step): Promise<void> {
    for (;;) {
      try {
        return await this.monitor.waitFor(names, step);
      } catch (error) {
        const again = this.monitor.failing.filter((name) => this.startedEarly.delete(name));
        if (again.length === 0 || step.signal.aborted) throw error;
        await this.monitor.waitForJobs(step);
        await this.commands.run(
          `restart ${again.join(", ")}`,
          this.commands.compose(["restart", "--no-deps"], again),
          step,
        );
      }
    }
  }

  /** Waits until all services are ready, and warns of each job that has failed where it may. */
  async awaitHealth(step: Step): Promise<void> {
    await this.awaitReady(undefined, step);
    const failed = this.monitor.failedJobs.filter(
      ({ service }) => this.settings.isRollback || this.plan.actions.has(service),
    );
    for (const job of failed) step.report.warn(await this.monitor.describeFailedJob(job, step));
    // Its restart policy would run it for ever.
    const looping = failed.flatMap(({ container, state }) =>
      state === "failed" && container && container.HostConfig.RestartPolicy.Name === "on-failure" ? [container] : [],
    );
    if (looping.length === 0) return;
    const end = sequence([onContainers(["stop"], looping), onContainers(["update", "--restart=no"], looping)]);
    await this.commands.run("end the failed jobs", end, step);
    await this.monitor.check(step);
  }

  /** Compose does all of it, as it also copies secrets in and runs hooks. */
  private starting(names: readonly string[], altered = this.files.modelFor(this.written, names)): Script {
    const { commands, plan } = this;
    const anew = names.filter(
      (name) =>
        ["create", "recreate"].includes(plan.actions.get(name) ?? "") ||
        plan.kept.some((each) => each.service === name && mountsCopy(this.site, each)),
    );
    const kept = names.filter((name) => !anew.includes(name));
    const resumed = [...this.having("scale", kept), ...this.having("start", kept)];
    return sequence([
      commands.up(["--detach", "--force-recreate"], anew, altered),
      commands.up(["--detach", "--no-recreate", ...this.startFirst.scales(resumed)], resumed, altered),
      commands.compose(["restart", "--no-deps"], this.having("restart", kept), altered),
    ]);
  }

  private async start(names: readonly string[], step: Step): Promise<void> {
    if (names.length === 0) return;
    const { services } = this.written;
    const run = (some: readonly string[], altered?: Model): Promise<string> =>
      this.commands.run(`start ${some.join(", ")}`, this.starting(some, altered), step);
    const mayFail = names.filter(
      (name) =>
        (this.allowedToFail.includes(name) && this.written.jobs.includes(name)) ||
        (this.isWayBack && hasStartHooks(services[name])),
    );
    const others = names.filter((name) => !mayFail.includes(name));
    step.signal.throwIfAborted();
    this.monitor.reached(names, this.having("restart", names));
    await during(step.report, `${names.join(", ")}: starting`, async () => {
      if (others.length > 0) await run(others);
      for (const name of mayFail) {
        await run([name]).catch(async (error: unknown) => {
          step.signal.throwIfAborted();
          // The monitor finds a job that did not start.
          if (!hasStartHooks(services[name])) return;
          await run([name], { ...this.written, services: mapValues(services, withoutStartHooks) });
          step.report.warn(
            `${name} was started without its hooks, as they failed on the way back: ${messageOf(error)}`,
          );
        });
      }
    });
  }
}
