import { messageOf } from "../common/errors";
import { revisionsOf } from "../common/record";
import { BOOKKEEPING, delayed, during, type Step } from "../common/step";
import { archiveOf, unpackInto } from "../host/archive";
import { sequence, sh, type Script } from "../host/script";
import { compose } from "./cli";
import { idsOf, type Container } from "./containers";
import { imageNames } from "./images";
import { isAwaited, redefined, wavesOf } from "./model";
import { Monitor } from "./monitor";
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

  constructor(
    private readonly site: Site,
    private readonly revision: Revision,
    private readonly containers: readonly Container[],
    watchSeconds: number,
    private readonly upOptions: readonly string[] = [],
  ) {
    this.plan = planConvergence(revision, containers, site.record);
    const undisturbed = this.plan.kept.filter((container) => !this.isStartedAnew(container));
    const retired = containers.filter(({ service }) => !revision.model.services[service]);
    this.monitor = new Monitor(
      site,
      revision.model,
      watchSeconds,
      this.plan.actions.keys(),
      new Set(idsOf([...undisturbed, ...retired])),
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
      await attempt(this.start(names, step));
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
    const { stop, remove, rename } = this.plan;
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

  private async start(names: readonly string[], step: Step): Promise<void> {
    const { layout } = this.site;
    const having = (...actions: Action[]): string[] =>
      names.filter((name) => actions.some((action) => this.plan.actions.get(name) === action));
    const keptOf = (services: string[]): Container[] =>
      this.plan.kept.filter((each) => services.includes(each.service) && this.isStartedAnew(each));
    const up = (flag: string, services: string[]): Script =>
      services.length > 0
        ? compose([
            "--progress=quiet",
            "--file=compose.yaml",
            "up",
            "--detach",
            "--no-deps",
            "--no-build",
            flag,
            ...this.upOptions,
            "--",
            ...services,
          ])
        : sh`:`;
    const script = sequence([
      sh`cd ${layout.directory}; . ./secrets.sh`,
      up("--force-recreate", having("create", "recreate")),
      up("--no-recreate", having("scale")),
      onContainers(["start"], keptOf(having("start"))),
      onContainers(["restart"], keptOf(having("restart"))),
    ]);
    step.signal.throwIfAborted();
    this.monitor.reached(names);
    await during(step.report, `${names.join(", ")}: starting`, () =>
      this.change(`start ${names.join(", ")}`, script, step),
    );
  }
}
