// RancherUpgrade and KubernetesUpgrade: services on a server, of which Berth manages only what the program names.
import { messageOf } from "../common/errors";
import { mapValues, pick, same, type Properties } from "../common/json";
import { BOOKKEEPING, during, runStep, type Step } from "../common/step";
import { NO_TARGET } from "../common/target";
import { DIAGNOSIS, settleLimit } from "../release/member";
import { merge } from "../workload/spec";
import type { Deployable, Participant } from "./deployable";
import { assertSomethingToRollBack } from "./finish";
import { assertIgnorable } from "./ignorable";
import { assertReadable, STATE_FORMAT, type Operation } from "./resource";
import { checkWorkloads, type Platform } from "./workloads-check";
import { previewWorkloads } from "./workloads-preview";
import { ownerOf, Site } from "./workloads-site";
import {
  differenceOf,
  namesIn,
  PLACE_KEYS,
  placeOf,
  SETTING_KEYS,
  settingsOf,
  type Inputs,
  type State,
} from "./workloads-state";

async function enlist(
  platform: Platform,
  inputs: Inputs,
  state: State | undefined,
  operation: Operation,
  isLeaving: boolean,
): Promise<Participant> {
  const { listKey } = platform;
  const { run, report, urn } = operation;
  const deployed = state?.[listKey] ?? {};
  const specs = isLeaving ? {} : (inputs[listKey] ?? {});
  const previous = state?.previous ?? deployed;
  const open = (known: State | undefined, step: Step): Promise<Site | undefined> =>
    Site.open(platform, { ...inputs, [listKey]: specs }, known, operation, step);
  const site = await runStep({ report, signal: run.signal }, BOOKKEEPING, (step) => open(state, step));
  const bare = {
    ...settingsOf(inputs),
    format: STATE_FORMAT,
    phase: "finished",
    owner: ownerOf(state, urn),
    [listKey]: {},
  };
  if (!site) {
    return { target: NO_TARGET, observe: () => Promise.resolve(bare), aftermath: () => Promise.resolve(state) };
  }

  const observe = async (step: Step): Promise<State> => {
    if (inputs.finish !== "rollback") return site.stateOf(inputs, isLeaving ? deployed : specs, previous, step);
    const result = await site.stateOf(inputs, previous, undefined, step);
    return same(result[listKey], specs) ? result : { ...result, phase: "rolled-back" };
  };

  const aftermath = async (isSettled: boolean): Promise<Properties | undefined> => {
    if (isSettled && !state) return undefined;
    const managed = merge(previous, isSettled ? deployed : merge(deployed, specs));
    const noted = {
      ...bare,
      ...state,
      ...site.where,
      open: Object.fromEntries(site.target.open),
      created: site.target.created,
    } as State;
    const look = async (step: Step): Promise<State | undefined> =>
      (await open(noted, step))?.stateOf(isSettled ? noted : inputs, managed, previous, step);
    const seen = await runStep(operation, DIAGNOSIS, look).catch(() => undefined);
    if (!isSettled) {
      const drift = mapValues(noted.open ?? {}, () => "not known, as the server does not answer");
      return seen ?? { ...noted, previous, phase: "interrupted", drift };
    }
    const truthOf = (each: Properties | undefined): Properties => pick(each ?? {}, [listKey, "open", "created"]);
    return !seen || (same(truthOf(seen), truthOf(state)) && state?.phase !== "interrupted") ? state : seen;
  };

  return { target: site.target, observe, aftermath };
}

async function remove(
  platform: Platform,
  inputs: Inputs,
  state: State,
  operation: Operation,
  step: Step,
): Promise<void> {
  const hasWork = state.created !== undefined || state.open !== undefined;
  const open = async (): Promise<Site | undefined> => {
    const site = await Site.open(
      platform,
      { ...inputs, url: undefined, [platform.listKey]: {} },
      state,
      operation,
      step,
    );
    if (!site || site.where.url === state.url) return site;
    throw new Error(
      `It was deployed to ${state.url}, and the config now names ${String(site.where.url)}. ` +
        "If the server has moved, run `pulumi up` first; else name the old one again.",
    );
  };
  // A server that is gone must not keep a resource which, by its state, left nothing there.
  const site = await open().catch((error: unknown) => {
    if (hasWork) throw error;
    operation.report.warn(`Berth created nothing there, and leaves it without a look. ${messageOf(error)}`);
  });
  if (site) await during(step.report, "removing what Berth created", () => site.target.destroy(step));
}

export function workloadsOn(platform: Platform): Deployable {
  const { listKey } = platform;
  return {
    check: (args, _, operation) => checkWorkloads(platform, args, operation),

    diff(inputs, state, ignored, { run, urn }) {
      assertReadable(state);
      assertIgnorable(ignored, SETTING_KEYS);
      return differenceOf(inputs as Inputs, state as State, listKey, run.surveys.get(urn));
    },

    preview: (inputs, state, operation) =>
      previewWorkloads(inputs as Inputs, state as State | undefined, listKey, operation),

    enlist({ inputs, state }, operation, isLeaving) {
      assertSomethingToRollBack(inputs, state);
      return enlist(platform, inputs as Inputs, state as State | undefined, operation, isLeaving);
    },

    read({ state: stored }, operation) {
      assertReadable(stored);
      const state = stored as State;
      return runStep({ report: operation.report, signal: operation.run.signal }, BOOKKEEPING, async (step) => {
        const site = await Site.open(platform, state, state, operation, step);
        if (!site) return state;
        const seen = await site.stateOf(state, state[listKey] ?? {}, state.previous ?? state[listKey], step);
        for (const [name, problem] of Object.entries(seen.drift ?? {})) operation.report.warn(`${name}: ${problem}`);
        return {
          ...seen,
          url: state.url,
          phase: state.phase === "rolled-back" && !seen.open ? state.phase : seen.phase,
        };
      });
    },

    remove({ inputs, state }, operation) {
      assertReadable(state);
      const limit = settleLimit(inputs as Inputs, inputs as Inputs);
      return runStep(operation, limit, (step) => remove(platform, inputs as Inputs, state as State, operation, step));
    },

    placeOf,

    isEmpty: (state) => namesIn(state as State, listKey).length === 0,

    describe(stored) {
      const state = stored as State;
      const where = [state.url, ...Object.values(pick(state, PLACE_KEYS))].join(" ");
      return [...new Set(namesIn(state, listKey))].map((name) => {
        const spec = state[listKey]?.[name];
        const atRest = spec
          ? (spec.image ?? "at rest") + (state.open?.[name] ? " (held)" : "")
          : "not deployed by this resource";
        return `${name} at ${where}: ${state.drift?.[name] ?? atRest}`;
      });
    },
  };
}
