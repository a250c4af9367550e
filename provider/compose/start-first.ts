// Starts a service's new containers beside the old ones, shifts its names to them, and stops the old ones.
import { revisionsOf } from "../common/record";
import { during, pause, type Step } from "../common/step";
import { sequence, type Script } from "../host/script";
import { onContainers, type Commands } from "./commands";
import { idsOf, type Container } from "./containers";
import { replicasOf } from "./model";
import { hasAnonymousVolume, reconnect } from "./overlap";
import type { Revision } from "./record";
import type { Site } from "./site";

type AwaitReady = (names: readonly string[], step: Step) => Promise<void>;

export class StartFirst {
  /** They serve until their successors do. */
  readonly outgoing: readonly Container[];

  constructor(
    private readonly site: Site,
    private readonly revision: Revision,
    private readonly commands: Commands,
    private readonly containers: readonly Container[],
    candidates: readonly Container[],
    private readonly awaitReady: AwaitReady,
  ) {
    this.outgoing = candidates.filter(
      ({ service }) => !candidates.some((each) => each.service === service && hasAnonymousVolume(each)),
    );
  }

  outgoingOf(names: readonly string[]): Container[] {
    return this.outgoing.filter(({ service }) => names.includes(service));
  }

  /** Options that keep Compose from removing the containers which still serve. */
  scales(names: readonly string[]): string[] {
    return Object.entries(this.revision.model.services).flatMap(([name, service]) => {
      const serving = names.includes(name) ? this.outgoingOf([name]).length : 0;
      return serving > 0 ? [`--scale=${name}=${serving + replicasOf(service)}`] : [];
    });
  }

  /** Says what a preview cannot know, of the services that are about to be recreated in place. */
  warnOfDowntime(names: readonly string[], { report }: Step): void {
    for (const name of names.filter((each) => this.revision.model.overlap?.services.includes(each))) {
      const own = this.containers.filter(({ service }) => service === name);
      if (!own.some(({ State }) => State.Status === "running")) continue;
      const cause = own.some(hasAnonymousVolume)
        ? "it has an anonymous volume"
        : "a network changes, or not all its containers run";
      report.warn(`strategy: ${name} stops before it starts anew, as ${cause}.`);
    }
  }

  async start(names: readonly string[], step: Step): Promise<void> {
    if (names.length === 0) return;
    const { commands } = this;
    const [subject, old] = [names.join(", "), idsOf(this.containers)];
    const up = (option: string): Script => commands.up([option, "--no-recreate", ...this.scales(names)], names);
    const incoming = await during(step.report, `${subject}: starting beside the old containers`, async () => {
      await commands.run(`create ${subject}`, up("--no-start"), step);
      const made = (await this.site.containers(step)).filter(
        ({ Id, service }) => names.includes(service) && !old.includes(Id),
      );
      await commands.run(`start ${subject}`, sequence([reconnect(made, "unnamed"), up("--detach")]), step);
      return made;
    });
    await this.awaitReady(names, step);
    await during(step.report, `${subject}: shifting`, () =>
      commands.run(`shift ${subject}`, reconnect(incoming, "named"), step),
    );
  }

  /** Gives proxies the time to learn of the new containers. */
  async drain(wave: readonly string[], step: Step): Promise<void> {
    const names = wave.filter((name) => this.outgoingOf([name]).length > 0);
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
  async retire(wave: readonly string[], isRollback: boolean, step: Step): Promise<void> {
    const outgoing = this.outgoingOf(wave);
    if (outgoing.length === 0) return;
    const remove = onContainers(["rm", "--force"], isRollback ? outgoing : []);
    await during(step.report, "stopping the old containers", () => this.commands.stop(outgoing, remove, step));
  }
}
