import { messageOf } from "../common/errors";
import { mapValues } from "../common/json";
import { currentOf, revisionsOf } from "../common/record";
import { during, pause, type Step } from "../common/step";
import { sequence, sh, type Script } from "../host/script";
import { backendsOf, hasStaleAddress } from "./addresses";
import { Commands, onContainers } from "./commands";
import { idsOf, type Container } from "./containers";
import { deferredStops, planDeferral } from "./deferral";
import { DeferredFiles, mountsCopy, removeCopies } from "./deferred-files";
import { hasStartHooks, withoutStartHooks } from "./hooks";
import { isOlder, jobsAllowedToFail, jobsAwaitedBy, waitsOnWayBack } from "./jobs";
import { isAwaited, redefined, replicasOf, wavesOf, type Model } from "./model";
import { Monitor } from "./monitor";
import { hasAnonymousVolume, outgoingOf, reconnect, standbysOf } from "./overlap";
import { isDown, planConvergence, withDependants, type Action, type Convergence } from "./plan";
import { labelled, type Revision } from "./record";
import type { Site } from "./site";

export { onContainers };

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
  /** They serve until their successors do. */
  private readonly outgoing: Container[];
  /** Those that have yet to make way, with the jobs that must pass first. */
  private readonly leaving: Map<Container, readonly string[]>;
  /** The standbys that Compose would take for replicas, or that no finish would remove. */
  private readonly spent: Container[];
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
    const waiting = standbysOf(revision, record);
    this.spent = standbys.filter(({ Id, service }) => plan.actions.has(service) || !waiting[Id]);
    const resetsNetworks = this.networkResets().length > 0;
    const outgoing = resetsNetworks ? [] : outgoingOf(revision, record, containers, plan);
    this.outgoing = outgoing.filter(
      ({ service }) => !outgoing.some((each) => each.service === service && hasAnonymousVolume(each)),
    );
    const deferred = this.isUrgent || resetsNetworks ? undefined : deferredStops(this.from, revision.model, plan);
    const leaving = [
      ...this.spent,
      ...plan.stop,
      ...plan.rename,
      ...plan.remove.filter((each) => !this.outgoing.includes(each)),
    ];
    this.leaving = new Map(leaving.map((container) => [container, deferred?.get(container) ?? []]));
    this.files = new DeferredFiles(site, this.from, revision);
    this.allowedToFail = jobsAllowedToFail(record, revision, this.isWayBack);
    const retired = containers.filter(({ service }) => !revision.model.services[service]);
    this.monitor = new Monitor(site, revision.model, {
      watchSeconds: settings.watchSeconds,
      changing: plan.actions.keys(),
      before: containers,
      undisturbed: [...plan.kept.filter((container) => !this.isStartedAnew(container)), ...retired],
      outgoing: [...this.outgoing, ...plan.remove],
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
    const { revision, plan, settings } = this;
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
    await attempt(settings.placeFiles(this.files.paths));
    await this.writeProject(failures.length === 0, step);
    await attempt(this.makeWay(this.networkResets(), step));
    for (const wave of wavesOf(order)) {
      await attempt(this.findStaleAddresses(wave, step));
      const names = wave.filter((name) => plan.actions.has(name));
      if (names.length === 0) continue;
      await attempt(this.awaitDependencies(order, names, step));
      const outgoing = this.outgoing.filter(({ service }) => names.includes(service));
      const beside = this.having("recreate", names).filter((name) => outgoing.some(({ service }) => service === name));
      const others = names.filter((name) => !beside.includes(name));
      this.warnOfDowntime(others, step);
      await attempt(this.start(others, step));
      await attempt(this.startBeside(beside, step));
      await attempt(this.drain(outgoing, step));
      await attempt(this.retire(outgoing, step));
    }
    await attempt(this.awaitServices([...this.files.jobs, ...[...this.leaving.values()].flat()], step));
    if (failures.length > 0) throw failures[0];
  }

  /** A container gets the revision's label only where it also gets the revision's files. */
  private async writeProject(hasFiles: boolean, step: Step): Promise<void> {
    const { revision, site, plan } = this;
    if (hasFiles) this.written = labelled(revision, site.record, plan.kept);
    await this.commands.writeProject(this.written, this.files.paths.length > 0 ? sh`:` : removeCopies(site), step);
  }

  /** Docker cannot alter a network, so one whose definition changed is taken down for Compose to make again. */
  private networkResets(): Script[] {
    const others = revisionsOf(this.site.record).flatMap(({ model }) => Object.values(model.networks));
    return redefined(others, this.revision.model.networks).flatMap(([, { name }]) => {
      const attached = this.containers.filter((container) => name in (container.NetworkSettings.Networks ?? {}));
      if (attached.some((container) => this.plan.kept.includes(container))) return [];
      const staying = attached.filter((container) => !this.plan.remove.includes(container));
      return [
        onContainers(["stop"], staying),
        ...staying.map(({ Id }) => sh`docker network disconnect --force -- ${name} ${Id}`),
        sh`if docker network inspect -- ${name} >/dev/null 2>&1; then docker network rm -- ${name} >/dev/null; fi`,
      ];
    });
  }

  /** `first` is for the first call alone. */
  private async makeWay(first: readonly Script[] | undefined, step: Step): Promise<void> {
    const due = [...this.leaving].flatMap(([container, jobs]) =>
      jobs.every((job) => this.passed.has(job)) ? [container] : [],
    );
    for (const container of due) this.leaving.delete(container);
    const paused = first ? this.containers.filter((each) => each.State.Status === "paused" && !due.includes(each)) : [];
    if (due.length + paused.length + (first?.length ?? 0) === 0) return;
    const remove = due.filter((each) => this.spent.includes(each) || this.plan.remove.includes(each));
    const rename = due.filter((each) => this.plan.rename.includes(each));
    const then = sequence([
      onContainers(["unpause"], paused),
      onContainers(["rm", "--force"], remove),
      ...rename.map(({ Id, Name }) => sh`docker rename ${Id} ${`${Name.slice(1)}-was-${Id.slice(0, 12)}`}`),
      ...(first ?? []),
    ]);
    const stop = due.filter((each) => remove.includes(each) || this.plan.stop.includes(each));
    await during(step.report, "stopping what makes way", () => this.commands.stop(stop, then, step));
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
      if (plan.actions.has(container.service) || !hasStaleAddress(container, backend, now, site.record.addresses))
        continue;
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
    await this.makeWay(undefined, step);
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
    const looping = failed.flatMap(({ container }) =>
      container && container.HostConfig.RestartPolicy.Name === "on-failure" ? [container] : [],
    );
    if (looping.length === 0) return;
    await this.commands.run("end the failed jobs", onContainers(["update", "--restart=no"], looping), step);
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
      commands.up(["--detach", "--no-recreate", ...this.scalesBeside(resumed)], resumed, altered),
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

  /** What a preview cannot know. */
  private warnOfDowntime(names: readonly string[], { report }: Step): void {
    for (const name of this.having("recreate", names).filter((each) =>
      this.revision.model.overlap?.services.includes(each),
    )) {
      const own = this.containers.filter(({ service }) => service === name);
      if (!own.some(({ State }) => State.Status === "running")) continue;
      const cause = own.some(hasAnonymousVolume)
        ? "it has an anonymous volume"
        : "a network changes, or not all its containers run";
      report.warn(`strategy: ${name} stops before it starts anew, as ${cause}.`);
    }
  }

  /** Keeps Compose from removing the containers that still serve. */
  private scalesBeside(names: readonly string[]): string[] {
    return Object.entries(this.revision.model.services).flatMap(([name, service]) => {
      const serving = this.outgoing.filter((each) => each.service === name).length;
      return names.includes(name) && serving > 0 ? [`--scale=${name}=${serving + replicasOf(service)}`] : [];
    });
  }

  private async startBeside(names: readonly string[], step: Step): Promise<void> {
    if (names.length === 0) return;
    const { commands } = this;
    const [subject, old] = [names.join(", "), idsOf(this.containers)];
    const up = (option: string): Script => commands.up([option, "--no-recreate", ...this.scalesBeside(names)], names);
    const incoming = await during(step.report, `${subject}: starting beside the old containers`, async () => {
      await commands.run(`create ${subject}`, up("--no-start"), step);
      const made = (await this.site.containers(step)).filter(
        ({ Id, service }) => names.includes(service) && !old.includes(Id),
      );
      await commands.run(`start ${subject}`, sequence([reconnect(made, "unnamed"), up("--detach")]), step);
      return made;
    });
    this.monitor.reached(names);
    await this.awaitReady(names, step);
    await during(step.report, `${subject}: shifting`, () =>
      commands.run(`shift ${subject}`, reconnect(incoming, "named"), step),
    );
  }

  /** Gives proxies the time to learn of the new containers. */
  private async drain(outgoing: readonly Container[], step: Step): Promise<void> {
    const names = [...new Set(outgoing.map(({ service }) => service))];
    if (names.length === 0) return;
    const { overlap } =
      [this.revision, ...revisionsOf(this.site.record)].find(({ model }) => model.overlap)?.model ?? {};
    await this.awaitReady(names, step);
    await during(step.report, `${names.join(", ")}: draining`, () =>
      pause((overlap?.drainSeconds ?? 0) * 1000, step.signal),
    );
    await this.awaitReady(names, step);
  }

  /** An upgrade keeps them, for its rollback. */
  private async retire(outgoing: readonly Container[], step: Step): Promise<void> {
    if (outgoing.length === 0) return;
    const remove = onContainers(["rm", "--force"], this.settings.isRollback ? outgoing : []);
    await during(step.report, "stopping the old containers", () => this.commands.stop(outgoing, remove, step));
  }
}
