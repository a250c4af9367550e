// The inputs and state of a RancherUpgrade or KubernetesUpgrade, and how they are compared.
import { changesBetween, type Change } from "../common/changes";
import { digestOf, filterValues, mapValues, pick, same, type Properties } from "../common/json";
import { hasUnknown } from "../common/unknown";
import { RELEASE_KEYS, type ReleaseSettings } from "../release/schema";
import type { Book, Memory } from "../workload/book";
import { isUnnoted, type OpenChange } from "../workload/open-changes";
import type { Options } from "../workload/platform";
import type { Spec } from "../workload/spec";
import { liveSpecs, type Survey } from "../workload/survey";
import type { Wanted } from "../workload/target";
import type { Phase } from "./deployable";
import { phaseChanges, UNSETTLED } from "./finish";
import { STATE_FORMAT, type Difference } from "./resource";

export const SETTING_KEYS = [...RELEASE_KEYS, "createMissing", "pendingUpgrade", "watchSeconds"];
export const PLACE_KEYS = ["environment", "stack", "cluster", "namespace"];

export type ListKey = "services" | "deployments";
export type Specs = Record<string, Spec>;

export type Inputs = Properties &
  ReleaseSettings &
  Pick<Wanted, "createMissing" | "pendingUpgrade" | "watchSeconds"> &
  Partial<Record<ListKey, Specs>> & {
    /** The server's. With no services, there is neither this nor a place. */
    url?: string;
    options?: Record<string, Options>;
  };

/** The specs in the state are the live values of what the program names. */
export type State = Inputs & {
  format: number;
  phase: Phase;
  /** Stands for this resource in marks. It is kept, so that an alias does not disown what was created. */
  owner: string;
  /** The specs from before the open changes. */
  previous?: Specs;
  open?: Record<string, OpenChange>;
  created?: string[];
  committed?: readonly string[];
  /** Counts the releases that finished a change. */
  finishedRevision?: number;
  /** The services that are not simply at rest and healthy, with what runs of them. */
  drift?: Record<string, string>;
};

export function placeOf(properties: Properties): Properties | undefined {
  if (properties.url === undefined) return undefined;
  return mapValues(pick(properties, PLACE_KEYS), (name) => String(name).toLowerCase());
}

export function namesIn(state: State | undefined, listKey: ListKey): string[] {
  return [...Object.keys({ ...state?.[listKey], ...state?.previous, ...state?.open }), ...(state?.created ?? [])];
}

export function orNothing<Filled extends object>(value: Filled): Filled | undefined {
  return Object.keys(value).length > 0 ? value : undefined;
}

export function memoryOf(state: State | undefined, listKey: ListKey, urn: string): Memory {
  const managed = state?.[listKey] ?? {};
  const { owner = digestOf(urn).slice(0, 16), previous = managed, open = {}, committed = [] } = state ?? {};
  return { owner, managed, previous, open, committed };
}

/** The part of a state that needs no server. `specs` stand in it as they are. */
export function bookedOf(book: Book, listKey: ListKey, specs: Specs): Properties {
  const { interrupted, held } = book.standing;
  const { owner, previous, committed } = book.memory;
  const open = orNothing(book.memory.open);
  return {
    format: STATE_FORMAT,
    phase: interrupted ? "interrupted" : held ? "held" : "finished",
    owner,
    [listKey]: specs,
    previous: open && previous,
    open,
    created: orNothing(book.created),
    committed: orNothing(committed),
  };
}

export function settingsOf(properties: Properties): Properties {
  return pick(properties, [...SETTING_KEYS, "options"]);
}

/** The services that Berth created, and that the program no longer names. */
export function retiringOf(inputs: Inputs, state: State | undefined, listKey: ListKey): string[] {
  return (state?.created ?? []).filter((name) => inputs[listKey]?.[name] === undefined);
}

/** A run that was killed has begun something, and stored nothing of it. */
function hasUnnotedWork({ owner, open }: State, live: Survey | undefined): boolean {
  return [...(live?.workloads ?? [])].some(([name, { view }]) => isUnnoted(view, open?.[name], owner));
}

/** `live` is what the check has just read, so that a change on the server shows without a refresh. */
export function differenceOf(inputs: Inputs, state: State, listKey: ListKey, live: Survey | undefined): Difference {
  const specs = inputs[listKey] ?? {};
  if (typeof specs === "string") return { changes: [{ path: [listKey], kind: "update" }] };
  const where = (properties: Properties): Properties =>
    inputs.url === undefined ? {} : pick(properties, ["url", ...PLACE_KEYS]);
  const changes: Change[] = [
    ...changesBetween({ ...settingsOf(state), ...where(state) }, { ...settingsOf(inputs), ...where(inputs) }),
    ...phaseChanges(inputs, state),
    ...(hasUnnotedWork(state, live) ? [UNSETTLED] : []),
  ];
  // While `finish` is "rollback" the program's specs are not deployed, so they cannot be out of date.
  if (inputs.finish !== "rollback") {
    const stored = changesBetween(state[listKey] ?? {}, specs, [listKey]);
    const seen = live && stored.length === 0 ? changesBetween(liveSpecs(live, specs), specs, [listKey]) : [];
    changes.push(...stored, ...seen.map(({ path }): Change => ({ path, kind: "update" })));
    if (inputs.finish !== "hold" && retiringOf(inputs, state, listKey).length > 0) {
      changes.push({ path: ["created"], kind: "delete" });
    }
  }
  const [from, to] = [placeOf(state), placeOf(inputs)];
  const moved =
    from && to ? filterValues({ ...from, ...to }, (_, key) => !same(from[key], to[key]) && !hasUnknown(to[key])) : {};
  return { changes, replacedBy: Object.keys(moved) };
}
