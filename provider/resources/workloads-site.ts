// Opens the services of a resource on their server, and reads them back into a state.
import type { Holder } from "../common/holder";
import { omit, pick, type Properties } from "../common/json";
import { all } from "../common/parallel";
import type { Step } from "../common/step";
import { Book } from "../workload/book";
import { rivalOf } from "../workload/open-changes";
import { learnLiveSecrets, liveSpecs, survey, type Request, type Survey } from "../workload/survey";
import { WorkloadTarget } from "../workload/target";
import type { Operation } from "./resource";
import { claimOf, requestOf, type Platform } from "./workloads-check";
import {
  bookedOf,
  memoryOf,
  namesIn,
  orNothing,
  PLACE_KEYS,
  settingsOf,
  type Inputs,
  type ListKey,
  type Specs,
  type State,
} from "./workloads-state";

export class Site {
  private constructor(
    private readonly listKey: ListKey,
    private readonly operation: Operation,
    private readonly request: Request,
    private readonly live: Survey,
    readonly book: Book,
    readonly where: Properties & { url: string },
  ) {}

  /** Gives nothing, and asks no server, when neither the program nor the state names a service. */
  static async open(
    platform: Platform,
    inputs: Inputs,
    state: State | undefined,
    operation: Operation,
    step: Step,
  ): Promise<Site | undefined> {
    const { listKey } = platform;
    const request = requestOf(inputs, listKey);
    const named = Object.keys(request.specs);
    const names = [...named, ...namesIn(state, listKey)];
    if (names.length === 0) return undefined;
    const asked = pick(inputs.url === undefined ? (state ?? {}) : inputs, PLACE_KEYS);
    const { url, place, group } = await platform.locate(asked, operation, step);
    const options = { ...omit(state?.options ?? {}, named), ...request.options } as Request["options"];
    const live = await survey(group, names, options, step);
    const memory = memoryOf(state, listKey, operation.urn);
    learnLiveSecrets(live, [request.specs, memory.managed, memory.previous], operation.secrets);
    return new Site(listKey, operation, request, live, new Book(live, request, memory), { url, ...place });
  }

  /** Says which service another run of this resource has locked. `state` is what Pulumi stored. */
  obstacle(state: State | undefined): string | undefined {
    return [...this.live.workloads].flatMap(([name, { view }]) => {
      const rival = rivalOf(view, state?.open?.[name], this.book.owner);
      return rival === undefined ? [] : [`${name} in ${this.live.group.label} is locked by ${rival}`];
    })[0];
  }

  targetFor({ pendingUpgrade, watchSeconds }: Inputs, isAwaited: boolean, holder?: Holder): WorkloadTarget {
    const { run, secrets } = this.operation;
    return new WorkloadTarget(this.live, this.book, {
      ...this.request,
      pendingUpgrade,
      watchSeconds,
      isAwaited,
      holder,
      isClaimed: (name) => run.claims.has(claimOf(this.live.group, name)),
      isSecret: (text) => secrets.wouldRedact(text),
    });
  }

  private async drift(step: Step): Promise<State["drift"]> {
    const entries = await all(this.live.workloads, async ([name, workload]): Promise<[string, string][]> => {
      const { view } = workload;
      const foreign = this.book.foreignUpgradeOf(name);
      const isUnderWay = view.isFinishing || (this.book.changeOf(name)?.phase ?? "held") !== "held";
      if (foreign === undefined && !isUnderWay && view.isHealthy && !view.isStopped) return [];
      const images = await workload.running(step).catch(() => undefined);
      const counted = [...new Set(images)].map(
        (image) => `${images?.filter((each) => each === image).length} of ${image}`,
      );
      const running = images === undefined ? "" : `; running: ${counted.join(", ") || "nothing"}`;
      return [[name, (foreign ?? view.status) + running]];
    });
    return orNothing(Object.fromEntries(entries.flat()));
  }

  /** The state by the last read. `managed` names the values that go into it. */
  lastSeen(settings: Properties, managed: Specs): State {
    const { secrets } = this.operation;
    const { previous } = this.book.memory;
    learnLiveSecrets(this.live, [managed, previous], secrets);
    const booked = bookedOf(this.book, this.listKey, liveSpecs(this.live, managed));
    // Old values may hold secrets that the program has since replaced.
    secrets.addFoundIn(booked.previous);
    return { ...settingsOf(settings), ...this.where, ...booked } as State;
  }

  async stateOf(settings: Properties, managed: Specs, step: Step): Promise<State> {
    return { ...this.lastSeen(settings, managed), drift: await this.drift(step) };
  }
}
