// Opens the services of a resource on their server, and reads them back into a state.
import { digestOf, leaves, pick, type Properties } from "../common/json";
import { all } from "../common/parallel";
import type { Step } from "../common/step";
import { foreignUpgradeOf } from "../workload/open-changes";
import { learnLiveSecrets, survey, type Survey } from "../workload/survey";
import { WorkloadTarget } from "../workload/target";
import type { Operation } from "./resource";
import { claimOf, requestOf, type Platform } from "./workloads-check";
import {
  namesIn,
  observedOf,
  orNothing,
  PLACE_KEYS,
  settingsOf,
  type Inputs,
  type Specs,
  type State,
} from "./workloads-state";

export function ownerOf(state: State | undefined, urn: string): string {
  return state?.owner ?? digestOf(urn).slice(0, 16);
}

export class Site {
  private constructor(
    private readonly platform: Platform,
    private readonly operation: Operation,
    private readonly owner: string,
    private readonly live: Survey,
    readonly where: Properties,
    readonly target: WorkloadTarget,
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
    const { run, urn, secrets } = operation;
    const request = requestOf(inputs, listKey);
    const names = [...Object.keys(request.specs), ...namesIn(state, listKey)];
    if (names.length === 0) return undefined;
    const asked = pick(inputs.url === undefined ? (state ?? {}) : inputs, PLACE_KEYS);
    const { url, place, group } = await platform.locate(asked, operation, step);
    const live = await survey(group, names, { ...state?.options, ...request.options }, step);
    const managed = state?.[listKey] ?? {};
    learnLiveSecrets(live, [request.specs, managed, state?.previous ?? {}], secrets);
    const owner = ownerOf(state, urn);
    const target = new WorkloadTarget(live, {
      ...request,
      owner,
      managed,
      noted: state?.open ?? {},
      pendingUpgrade: inputs.pendingUpgrade,
      watchSeconds: inputs.watchSeconds,
      isClaimed: (name) => run.claims.has(claimOf(group, name)),
    });
    return new Site(platform, operation, owner, live, { url, ...place }, target);
  }

  private async drift(step: Step): Promise<State["drift"]> {
    const entries = await all(this.live.workloads, async ([name, workload]): Promise<[string, string][]> => {
      const { view } = workload;
      const foreign = foreignUpgradeOf(view, this.owner);
      const isUnderWay = view.isFinishing || (this.target.open.get(name)?.phase ?? "held") !== "held";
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

  /** `managed` names the values to read, and `previous` is what a rollback of the open changes would return to. */
  async stateOf(settings: Properties, managed: Specs, previous: Specs | undefined, step: Step): Promise<State> {
    const { secrets } = this.operation;
    learnLiveSecrets(this.live, [managed, previous ?? {}], secrets);
    const observed = observedOf(this.live, this.target, this.platform.listKey, managed, previous);
    // Old values may hold secrets that the program has since replaced.
    for (const secret of secrets.foundIn(leaves(observed.previous).map(String))) secrets.add(secret);
    return {
      ...settingsOf(settings),
      ...this.where,
      owner: this.owner,
      ...observed,
      drift: await this.drift(step),
    } as State;
  }
}
