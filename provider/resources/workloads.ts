// RancherUpgrade and KubernetesUpgrade: services on a server, of which Berth manages only what the program names.
import { messageOf } from "../common/errors";
import { mapValues, pick, same, type Properties } from "../common/json";
import { BOOKKEEPING, during, runStep, type Step } from "../common/step";
import { NO_TARGET } from "../common/target";
import { DIAGNOSIS, settleLimit } from "../release/member";
import { awaitLock } from "../release/waiting";
import { merge } from "../workload/spec";
import type { Deployable, Participant, Role } from "./deployable";
import { assertSomethingToRollBack } from "./finish";
import { assertIgnorable } from "./ignorable";
import { assertReadable, STATE_FORMAT, type Operation } from "./resource";
import { checkWorkloads, type Platform } from "./workloads-check";
import { previewWorkloads } from "./workloads-preview";
import { Site } from "./workloads-site";
import {
  differenceOf,
  memoryOf,
  namesIn,
  PLACE_KEYS,
  placeOf,
  SETTING_KEYS,
  settingsOf,
  type Inputs,
  type Specs,
  type State,
} from "./workloads-state";

function movedServer(state: State, site: Site): string {
  return `It was deployed to ${state.url}, and the config now names ${site.where.url}.`;
}

function assertSameServer(state: State, site: Site | undefined): void {
  if (!site || site.where.url === state.url) return;
  throw new Error(
    `${movedServer(state, site)} If the server has moved, run \`pulumi up\` first; else name the old one again.`,
  );
}

/** The same server under another URL has the marks that Berth left. */
function checkMove(state: State | undefined, site: Site, { report }: Operation): void {
  if (state?.url === undefined || state.url === site.where.url) return;
  const open = Object.keys(state.open ?? {})
    .filter((name) => !site.book.changeOf(name))
    .sort();
  if (open.length > 0) {
    throw new Error(
      `${movedServer(state, site)} Name the old one again, and finish or roll back ${open.join(", ")} there first.`,
    );
  }
  const left = (state.created ?? []).filter((name) => !site.book.isCreated(name));
  if (left.length > 0) {
    report.warn(`${movedServer(state, site)} What Berth created on the old one stays: ${left.join(", ")}.`);
  }
}

async function openWhenFree(
  open: (step: Step) => Promise<Site | undefined>,
  obstacleOf: (site: Site) => string | undefined,
  { run, report }: Operation,
): Promise<Site | undefined> {
  let site: Site | undefined;
  await awaitLock({ terms: run.config, report, signal: run.signal }, async () => {
    site = await runStep({ report, signal: run.signal }, BOOKKEEPING, open);
    return site && obstacleOf(site);
  });
  return site;
}

async function enlist(
  platform: Platform,
  inputs: Inputs,
  state: State | undefined,
  operation: Operation,
  role: Role,
): Promise<Participant> {
  const { listKey } = platform;
  const { urn } = operation;
  const specs = role.isLeaving ? {} : (inputs[listKey] ?? {});
  const open = (known: State | undefined, step: Step): Promise<Site | undefined> =>
    Site.open(platform, { ...inputs, [listKey]: specs }, known, operation, step);
  // `pendingUpgrade` overrules a lock too, for a holder that the user knows to be dead.
  const waits = !role.isAlone && inputs.pendingUpgrade === "refuse";
  const site = await openWhenFree(
    (step) => open(state, step),
    (found) => (waits ? found.obstacle(state) : undefined),
    operation,
  );
  if (!site) {
    const { owner } = memoryOf(state, listKey, urn);
    const bare = { ...settingsOf(inputs), format: STATE_FORMAT, phase: "finished", owner, [listKey]: {} };
    return { target: NO_TARGET, observe: () => Promise.resolve(bare), aftermath: () => Promise.resolve(state) };
  }
  checkMove(state, site, operation);

  const observe = async (step: Step): Promise<State> => {
    const isRollback = inputs.finish === "rollback";
    const result = await site.stateOf(inputs, isRollback || role.isLeaving ? site.book.memory.managed : specs, step);
    const phase = isRollback && !same(result[listKey], specs) ? "rolled-back" : result.phase;
    const isNew =
      state?.finishedRevision === undefined ||
      Object.values(state.open ?? {}).some(({ phase: was }) => was !== "rolling-back") ||
      !same(state[listKey], result[listKey]);
    const hasFinished = isNew && phase === "finished" && !isRollback && !role.isLeaving;
    return {
      ...result,
      phase,
      committed: undefined,
      finishedRevision: hasFinished ? (state?.finishedRevision ?? 0) + 1 : state?.finishedRevision,
    };
  };

  const aftermath = async (isSettled: boolean): Promise<Properties | undefined> => {
    if (isSettled && !state) return undefined;
    const images = mapValues(specs, ({ image }) => ({ image }));
    const managed = isSettled ? site.book.memory.managed : merge<Specs>(images, site.book.memory.managed);
    const settings = (isSettled && state) || inputs;
    const noted = site.lastSeen(settings, managed);
    const look = async (step: Step): Promise<State | undefined> =>
      (await open({ ...noted, [listKey]: managed }, step))?.stateOf(settings, managed, step);
    const seen = await runStep(operation, DIAGNOSIS, look).catch(() => undefined);
    if (!isSettled) {
      const drift = mapValues(noted.open ?? {}, () => "not known, as the server does not answer");
      return seen ?? { ...noted, phase: "interrupted", drift };
    }
    const truthOf = (each: Properties | undefined): Properties => pick(each ?? {}, [listKey, "open", "created"]);
    return !seen || (same(truthOf(seen), truthOf(state)) && state?.phase !== "interrupted") ? state : seen;
  };

  const counted = (after: Properties | undefined): Properties | undefined =>
    after && { ...after, finishedRevision: state?.finishedRevision };
  return {
    target: site.targetFor(inputs, role.isAwaited, role.holder),
    observe,
    aftermath: (isSettled) => aftermath(isSettled).then(counted),
  };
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
    assertSameServer(state, site);
    return site;
  };
  // A server that is gone must not keep a resource which, by its state, left nothing there.
  const site = await open().catch((error: unknown) => {
    if (hasWork) throw error;
    operation.report.warn(`Berth created nothing there, and leaves it without a look. ${messageOf(error)}`);
  });
  if (site) await during(step.report, "removing what Berth created", () => site.targetFor(inputs, false).destroy(step));
}

export function workloadsOn(platform: Platform): Deployable {
  const { listKey } = platform;
  return {
    check: (args, _, operation) => checkWorkloads(platform, args, operation),

    diff(inputs, state, ignored, { run, urn, oldInputs }) {
      assertReadable(state);
      assertIgnorable(ignored, SETTING_KEYS, { inputs, oldInputs });
      return differenceOf(inputs as Inputs, state as State, listKey, run.surveys.get(urn));
    },

    preview: (inputs, state, operation) =>
      previewWorkloads(inputs as Inputs, state as State | undefined, listKey, operation),

    enlist({ inputs, state }, operation, role) {
      assertSomethingToRollBack(inputs, state);
      return enlist(platform, inputs as Inputs, state as State | undefined, operation, role);
    },

    read({ state: stored }, operation) {
      assertReadable(stored);
      const state = stored as State;
      return runStep({ report: operation.report, signal: operation.run.signal }, BOOKKEEPING, async (step) => {
        const site = await Site.open(platform, state, state, operation, step);
        if (!site) return state;
        assertSameServer(state, site);
        const seen = await site.stateOf(state, state[listKey] ?? {}, step);
        for (const [name, problem] of Object.entries(seen.drift ?? {})) operation.report.warn(`${name}: ${problem}`);
        return {
          ...seen,
          finishedRevision: state.finishedRevision,
          phase: state.phase === "rolled-back" && !seen.open ? state.phase : seen.phase,
        };
      });
    },

    remove({ inputs, state }, operation) {
      assertReadable(state);
      const limit = settleLimit(inputs as Inputs, inputs as Inputs);
      return runStep(operation, limit, (step) => remove(platform, inputs as Inputs, state as State, operation, step));
    },

    async recall({ state: stored }, operation, step) {
      const state = stored as State;
      const seen =
        (await (
          await Site.open(platform, state, state, operation, step)
        )?.stateOf(state, state[listKey] ?? {}, step)) ?? state;
      const { drift = {}, phase } = seen;
      const isRollingBack = Object.values(seen.open ?? {}).some((change) => change.phase === "rolling-back");
      const parts = Object.entries(seen[listKey] ?? {}).map(([name, { image }]) => ({
        name,
        image,
        status: name in drift ? "ailing" : "healthy",
      }));
      return {
        place: [state.url, ...Object.values(pick(state, PLACE_KEYS))].join(" "),
        phase,
        drift,
        parts,
        isRollingBack,
      };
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
