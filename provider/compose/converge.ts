import { messageOf } from "../common/errors";
import { revisionsOf } from "../common/record";
import { BOOKKEEPING, delayed, during, pause, type Step } from "../common/step";
import { archiveOf, unpackInto } from "../host/archive";
import { sequence, sh, type Script } from "../host/script";
import { compose } from "./cli";
import { idsOf, type Container } from "./containers";
import { imageNames } from "./images";
import { isAwaited, redefined, replicasOf, wavesOf } from "./model";
import { Monitor } from "./monitor";
import { hasAnonymousVolume, outgoingOf, reconnect, standbysOf } from "./overlap";
import { isDown, planConvergence, type Action, type Convergence } from "./plan";
import type { Revision } from "./record";
import { render } from "./render";
import type { Site } from "./site";

/** `docker <words> <ids>`, or nothing when there are no containers. */
export function onContainers(words: readonly string[], containers: readonly Container[]): Script {
  return containers.length > 0 ? sh`docker ${words} ${idsOf(containers)} >/dev/null` : sh`:`;
}

/** Takes the project from whatever runs to one revision. An upgrade and a rollback are both this. */
export class Converger {
  readonly monitor: Monitor;
  private readonly plan: Convergence;
  /** They serve until their successors do. */
  private readonly outgoing: Container[];
  private readonly containers: readonly Container[];
  /** The standbys that Compose would take for replicas, or that no finish would remove. */
  private readonly spent: Container[];

  constructor(
    private readonly site: Site,
    private readonly revision: Revision,
    { containers, standbys }: Record<"containers" | "standbys", readonly Container[]>,
    watchSeconds: number,
    private readonly upOptions: readonly string[] = [],
  ) {
    this.containers = containers;
    this.plan = planConvergence(revision, containers, site.record);
    const waiting = standbysOf(revision, site.record);
    this.spent = standbys.filter(({ Id, service }) => this.plan.actions.has(service) || !waiting[Id]);
    const outgoing = this.networkResets().length > 0 ? [] : outgoingOf(revision, site.record, containers, this.plan);
    this.outgoing = outgoing.filter(
      ({ service }) => !outgoing.some((each) => each.service === service && hasAnonymousVolume(each)),
    );
    const undisturbed = this.plan.kept.filter((container) => !this.isStartedAnew(container));
    const retired = containers.filter(({ service }) => !revision.model.services[service]);
    this.monitor = new Monitor(
      site,
      revision.model,
      watchSeconds,
      this.plan.actions.keys(),
      new Set(idsOf([...undisturbed, ...retired])),
      new Set(idsOf(this.outgoing)),
    );
  }

  private isStartedAnew(container: Container): boolean {
    if (["paused", "restarting"].includes(container.State.Status)) return false;
    return isDown(container, this.site.record) || this.plan.actions.get(container.service) === "restart";
  }

  /** In a rollback, a part that fails does not keep the later services down; its error comes at the end. */
  async run(placeFiles: () => Promise<void>, isRollback: boolean, step: Step): Promise<void> {
    const failures: unknown[] = [];
    const attempt = (work: Promise<void>): Promise<unknown> =>
      isRollback ? work.catch((error: unknown) => failures.push(error)) : work;
    await this.writeProject(step);
    await attempt(placeFiles());
    await attempt(this.makeWay(step));
    for (const wave of wavesOf(this.revision.model)) {
      const names = wave.filter((name) => this.plan.actions.has(name));
      if (names.length === 0) continue;
      await attempt(this.awaitDependencies(names, isRollback, step));
      const outgoing = this.outgoing.filter(({ service }) => names.includes(service));
      const beside = names.filter(
        (name) => this.plan.actions.get(name) === "recreate" && outgoing.some(({ service }) => service === name),
      );
      this.warnOfDowntime(
        names.filter((name) => !beside.includes(name)),
        step,
      );
      await attempt(
        this.start(
          names.filter((name) => !beside.includes(name)),
          step,
        ),
      );
      await attempt(this.startBeside(beside, step));
      await attempt(this.drain(outgoing, step));
      await attempt(this.retire(outgoing, isRollback, step));
    }
    if (failures.length > 0) throw failures[0];
  }

  /** Lets the command end despite a cancel or the deadline: Docker would go on stopping a container behind the rollback's back. */
  private async change(action: string, script: Script, { signal, deadline }: Step): Promise<void> {
    signal.throwIfAborted();
    const seconds = BOOKKEEPING.seconds + Math.max(0, ...this.containers.map(({ Config }) => Config.StopTimeout ?? 0));
    await this.site.host.run(action, script, { signal: delayed(deadline, seconds) });
    if (deadline.aborted) throw new Error(`${messageOf(deadline.reason)}: it took longer to ${action}`);
  }

  private async writeProject(step: Step): Promise<void> {
    const { host, layout, record } = this.site;
    const images = await imageNames(host, this.revision, step);
    const { composeFile, secretVariables, secretFiles } = render(this.revision.model, images, layout, record.salt);
    const hasFiles = Object.keys(secretFiles).length > 0;
    const storeSecrets = sh`
      ${unpackInto("incoming")}
      for name in $(ls incoming); do
        mkdir -p secrets; chmod 644 "incoming/$name"; sync "incoming/$name" 2>/dev/null || :
        [ -f "secrets/$name" ] || mv "incoming/$name" secrets/
      done`;
    const script = sh`
      umask 077; cd ${layout.directory}; rm -rf incoming; mkdir incoming; trap 'rm -rf incoming' EXIT
      ${hasFiles ? storeSecrets : sh`:`}
      printf %s ${composeFile} | cat >incoming/compose.yaml; printf %s ${secretVariables} | cat >incoming/secrets.sh
      sync incoming/compose.yaml incoming/secrets.sh 2>/dev/null || :
      mv -f incoming/compose.yaml incoming/secrets.sh .`;
    const input = hasFiles ? archiveOf(secretFiles) : undefined;
    await host.run("write the project", script, { signal: step.deadline, input });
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

  private async makeWay(step: Step): Promise<void> {
    const { stop, rename } = this.plan;
    const remove = [...this.spent, ...this.plan.remove.filter((container) => !this.outgoing.includes(container))];
    const paused = this.containers.filter(({ State }) => State.Status === "paused");
    const resets = this.networkResets();
    if (paused.length + stop.length + remove.length + rename.length + resets.length === 0) return;
    const script = sequence([
      onContainers(["unpause"], paused),
      onContainers(["stop"], [...new Set([...stop, ...remove])]),
      onContainers(["rm", "--force"], remove),
      ...rename.map(({ Id, Name }) => sh`docker rename ${Id} ${`${Name.slice(1)}-was-${Id.slice(0, 12)}`}`),
      ...resets,
    ]);
    await during(step.report, "stopping what makes way", () => this.change("stop containers", script, step));
  }

  /** A rollback awaits only what it has started: another dependency may be unhealthy until the bad version is gone. */
  private async awaitDependencies(names: readonly string[], isRollback: boolean, step: Step): Promise<void> {
    const awaited = names
      .flatMap((name) => Object.entries(this.revision.model.services[name]?.depends_on ?? {}))
      .filter(
        ([name, { condition }]) =>
          isAwaited(this.revision.model, name, condition) && (!isRollback || this.plan.actions.has(name)),
      )
      .map(([name]) => name);
    if (awaited.length > 0) await this.monitor.waitFor(awaited, step);
  }

  private up(options: readonly string[], services: readonly string[]): Script {
    if (services.length === 0) return sh`:`;
    const words = [
      "--progress=quiet",
      "--file=compose.yaml",
      "up",
      "--no-deps",
      "--no-build",
      ...options,
      ...this.upOptions,
    ];
    return sh`cd ${this.site.layout.directory}; . ./secrets.sh; ${compose([...words, "--", ...services])}`;
  }

  private async start(names: readonly string[], step: Step): Promise<void> {
    if (names.length === 0) return;
    const having = (...actions: Action[]): string[] =>
      names.filter((name) => actions.some((action) => this.plan.actions.get(name) === action));
    const keptOf = (services: string[]): Container[] =>
      this.plan.kept.filter((each) => services.includes(each.service) && this.isStartedAnew(each));
    const script = sequence([
      this.up(["--detach", "--force-recreate"], having("create", "recreate")),
      this.up(["--detach", "--no-recreate"], having("scale")),
      onContainers(["start"], keptOf(having("start"))),
      onContainers(["restart"], keptOf(having("restart"))),
    ]);
    step.signal.throwIfAborted();
    this.monitor.reached(names);
    await during(step.report, `${names.join(", ")}: starting`, () =>
      this.change(`start ${names.join(", ")}`, script, step),
    );
  }

  /** What a preview cannot know. */
  private warnOfDowntime(names: readonly string[], { report }: Step): void {
    for (const name of names.filter((each) => this.revision.model.overlap?.services.includes(each))) {
      const own = this.containers.filter(({ service }) => service === name);
      if (this.plan.actions.get(name) !== "recreate" || !own.some(({ State }) => State.Status === "running")) continue;
      const cause = own.some(hasAnonymousVolume)
        ? "it has an anonymous volume"
        : "a network changes, or not all its containers run";
      report.warn(`strategy: ${name} stops before it starts anew, as ${cause}.`);
    }
  }

  private async startBeside(names: readonly string[], step: Step): Promise<void> {
    if (names.length === 0) return;
    const [subject, old] = [names.join(", "), idsOf(this.containers)];
    const scales = Object.entries(this.revision.model.services).flatMap(([name, service]) => {
      const count = this.outgoing.filter((each) => each.service === name).length + replicasOf(service);
      return names.includes(name) ? [`--scale=${name}=${count}`] : [];
    });
    const incoming = await during(step.report, `${subject}: starting beside the old containers`, async () => {
      await this.change(`create ${subject}`, this.up(["--no-start", "--no-recreate", ...scales], names), step);
      const made = (await this.site.containers(step)).filter(
        ({ Id, service }) => names.includes(service) && !old.includes(Id),
      );
      await this.change(
        `start ${subject}`,
        sequence([reconnect(made, "unnamed"), onContainers(["start"], made)]),
        step,
      );
      return made;
    });
    this.monitor.reached(names);
    await this.monitor.waitFor(names, step);
    await during(step.report, `${subject}: shifting`, () =>
      this.change(`shift ${subject}`, reconnect(incoming, "named"), step),
    );
  }

  /** Gives proxies the time to learn of the new containers. */
  private async drain(outgoing: readonly Container[], step: Step): Promise<void> {
    const names = [...new Set(outgoing.map(({ service }) => service))];
    if (names.length === 0) return;
    const { overlap } =
      [this.revision, ...revisionsOf(this.site.record)].find(({ model }) => model.overlap)?.model ?? {};
    await this.monitor.waitFor(names, step);
    await during(step.report, `${names.join(", ")}: draining`, () =>
      pause((overlap?.drainSeconds ?? 0) * 1000, step.signal),
    );
    await this.monitor.waitFor(names, step);
  }

  /** An upgrade keeps them, for its rollback. */
  private async retire(outgoing: readonly Container[], isRollback: boolean, step: Step): Promise<void> {
    if (outgoing.length === 0) return;
    const script = sequence([
      onContainers(["stop"], outgoing),
      onContainers(["rm", "--force"], isRollback ? outgoing : []),
    ]);
    await during(step.report, "stopping the old containers", () => this.change("stop containers", script, step));
  }
}
