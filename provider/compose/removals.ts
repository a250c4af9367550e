// Stops, removes and renames the containers that are in a revision's way.
import { revisionsOf } from "../common/record";
import { during, type Step } from "../common/step";
import { sequence, sh, type Script } from "../host/script";
import { onContainers, type Commands } from "./commands";
import type { Container } from "./containers";
import { redefined, type Model } from "./model";
import type { Convergence } from "./plan";
import type { StackRecord } from "./record";

/** Docker cannot alter a network, so one whose definition changed is taken down for Compose to make again. */
export function networkResets(
  model: Model,
  record: StackRecord,
  containers: readonly Container[],
  plan: Convergence,
): Script[] {
  const others = revisionsOf(record).flatMap((revision) => Object.values(revision.model.networks));
  return redefined(others, model.networks).flatMap(([, { name }]) => {
    const attached = containers.filter((container) => name in (container.NetworkSettings.Networks ?? {}));
    if (attached.some((container) => plan.kept.includes(container))) return [];
    const staying = attached.filter((container) => !plan.remove.includes(container));
    return [
      onContainers(["stop"], staying),
      ...staying.map(({ Id }) => sh`docker network disconnect --force -- ${name} ${Id}`),
      sh`if docker network inspect -- ${name} >/dev/null 2>&1; then docker network rm -- ${name} >/dev/null; fi`,
    ];
  });
}

export class Removals {
  /** Those that have yet to make way, with the jobs that must pass first. */
  private readonly waiting: Map<Container, readonly string[]>;

  constructor(
    private readonly commands: Commands,
    private readonly plan: Pick<Convergence, "stop" | "remove" | "rename">,
    deferred: ReadonlyMap<Container, readonly string[]> = new Map(),
  ) {
    const all = [...plan.stop, ...plan.remove, ...plan.rename];
    this.waiting = new Map(all.map((container) => [container, deferred.get(container) ?? []]));
  }

  get jobs(): string[] {
    return [...this.waiting.values()].flat();
  }

  /** Clears away what waits for no job but those that have `passed`, and then runs `also`. */
  async run(passed: ReadonlySet<string>, also: readonly Script[], step: Step): Promise<void> {
    const due = [...this.waiting].flatMap(([container, jobs]) =>
      jobs.every((job) => passed.has(job)) ? [container] : [],
    );
    if (due.length + also.length === 0) return;
    for (const container of due) this.waiting.delete(container);
    const dueOf = (containers: readonly Container[]): Container[] => due.filter((each) => containers.includes(each));
    const { stop, remove, rename } = this.plan;
    const next = sequence([
      onContainers(["rm", "--force"], dueOf(remove)),
      ...dueOf(rename).map(({ Id, Name }) => sh`docker rename ${Id} ${`${Name.slice(1)}-was-${Id.slice(0, 12)}`}`),
      ...also,
    ]);
    await during(step.report, "stopping what makes way", () =>
      this.commands.stop(dueOf([...stop, ...remove]), next, step),
    );
  }
}
