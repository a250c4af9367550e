import { mapValues, pick, same, type Properties } from "../common/json";
import { BOOKKEEPING, during, runStep, type Step } from "../common/step";
import { NO_TARGET } from "../common/target";
import { hasUnknown, UNKNOWN } from "../common/unknown";
import { isForeign } from "../compose/containers";
import { learnSecrets, observe, type Observation } from "../compose/observe";
import { assertRecordedHere, isOwnedBy } from "../compose/ownership";
import { describeRelease } from "../compose/plan";
import { Site } from "../compose/site";
import { ComposeTarget } from "../compose/target";
import { destroy } from "../compose/teardown";
import { machineOf } from "../host/schema";
import { DIAGNOSIS } from "../release/member";
import { checkComposeStack } from "./compose-stack-check";
import {
  differenceOf,
  isUnresolved,
  modelOf,
  SETTING_KEYS,
  stateOf,
  type Inputs,
  type State,
} from "./compose-stack-state";
import type { Deployable } from "./deployable";
import { assertSomethingToRollBack, warnIfNothingHeld } from "./finish";
import { assertIgnorable } from "./ignorable";
import { assertReadable, type Operation } from "./resource";

const UNKNOWN_OUTPUTS = { endpoints: UNKNOWN, phase: UNKNOWN, revision: UNKNOWN };

async function openSite(inputs: Inputs, { run, secrets, urn }: Operation, step: Step): Promise<Site> {
  const site = await Site.open(run.hosts.get(inputs.host), inputs.projectName, inputs.directory, urn, step);
  learnSecrets(site, secrets);
  return site;
}

/** What a preview says before it lists the containers. */
function prefaceOf(inputs: Inputs, state: State | undefined): string {
  if (!state) return inputs.adopt ? "adopts what runs, or else " : "";
  if (state.phase !== "held" || inputs.finish === "hold") return "";
  return `${inputs.finish === "rollback" ? "rolls back" : "finishes"} the held upgrade; `;
}

async function aftermathOf(
  inputs: Inputs,
  state: State | undefined,
  operation: Operation,
  isSettled: boolean,
): Promise<Properties | undefined> {
  if (isSettled && !state) return undefined;
  const look = async (step: Step): Promise<Observation> => observe(await openSite(inputs, operation, step), step);
  const observed = await runStep(operation, DIAGNOSIS, look).catch(() => undefined);
  if (isSettled && state) {
    if (!observed) return state;
    const before = { revision: state.revision, phase: state.phase === "rolled-back" ? "finished" : state.phase };
    // Recovery may have moved it on, and the restored containers may have been given other free ports.
    const isAsBefore = same(before, pick({ ...observed }, ["revision", "phase"]));
    return isAsBefore
      ? { ...state, endpoints: observed.endpoints }
      : { ...stateOf(inputs, observed), ...pick(state, SETTING_KEYS) };
  }
  if (observed) return stateOf(inputs, observed);
  const blind = stateOf(inputs, { phase: "interrupted", revision: 0, drift: {}, endpoints: [] });
  const drift = mapValues({ ...state?.services, ...inputs.services }, () => "not known, as the host does not answer");
  return { ...(state ?? blind), phase: blind.phase, drift };
}

export const composeStack: Deployable = {
  check: checkComposeStack,

  diff(inputs, state, ignored) {
    assertReadable(state);
    assertIgnorable(ignored, SETTING_KEYS);
    return differenceOf(inputs as Inputs, state as State);
  },

  preview(properties, stored, { report, member }) {
    const [inputs, state] = [properties as Inputs, stored as State | undefined];
    assertSomethingToRollBack(inputs, state);
    if (isUnresolved(inputs)) {
      report.info("The plan depends on values that are not known before `up`.");
      return { ...inputs, ...UNKNOWN_OUTPUTS };
    }
    if (member === undefined) warnIfNothingHeld(inputs, state, report);
    const running = state && modelOf(state);
    const wanted = inputs.finish !== "rollback" ? modelOf(inputs) : state?.phase === "held" ? state.previous : running;
    const plan = describeRelease(running, wanted, Object.keys(state?.drift ?? {}));
    report.info(prefaceOf(inputs, state) + (plan ?? "restarts nothing"));
    const predicted = stateOf(inputs, { phase: "finished", revision: 0, model: wanted, drift: {}, endpoints: [] });
    const isQuiet = plan === undefined && state?.phase !== "interrupted";
    return { ...predicted, ...UNKNOWN_OUTPUTS, ...(isQuiet && { endpoints: state?.endpoints }) };
  },

  async enlist({ id, inputs: properties, state }, operation, { isLeaving }) {
    const { run, secrets, report, urn } = operation;
    const { signal } = run;
    const inputs = properties as Inputs;
    assertSomethingToRollBack(inputs, state);
    const site = await runStep({ report, signal }, BOOKKEEPING, (step) => openSite(inputs, operation, step));
    // A member that another has taken over has nothing left to recover or roll back.
    const isDisowned = isLeaving && !(site.isRecorded && isOwnedBy(site, { urn, id }));
    if (isDisowned && state) {
      const unchanged = (): Promise<Properties> => Promise.resolve(state);
      return { target: NO_TARGET, observe: unchanged, aftermath: unchanged };
    }
    // With no check to tell, an adopted folder is taken for the user's checkout, which is never rewritten.
    const unread = { directory: site.ledger.adoptedDirectory ?? "", mounts: {}, builds: {} };
    const target = new ComposeTarget(site, {
      model: modelOf(inputs),
      files: isLeaving ? unread : run.composeFiles.of(urn),
      suppliers: run.imageSuppliers,
      secrets,
      claimant: { urn, id },
      adopt: inputs.adopt,
      watchSeconds: inputs.watchSeconds,
    });
    return {
      target,
      host: site.host,
      observe: async (step) => stateOf(inputs, await observe(site, step)),
      aftermath: (isSettled) => aftermathOf(inputs, state as State | undefined, operation, isSettled),
    };
  },

  read({ id, inputs, state }, operation) {
    assertReadable(state);
    const { report, run, urn } = operation;
    return runStep({ report, signal: run.signal }, BOOKKEEPING, async (step) => {
      const site = await openSite(inputs as Inputs, operation, step);
      const containers = await site.containers(step);
      assertRecordedHere(site, containers);
      if (!site.isRecorded && containers.length === 0 && (state as State).revision > 0) return undefined;
      if (site.record.owner !== urn && !isOwnedBy(site, { urn, id })) return undefined;
      const observed = await observe(site, step, containers);
      for (const [name, problem] of Object.entries(observed.drift)) report.warn(`${name}: ${problem}`);
      return stateOf(inputs as Inputs, observed);
    });
  },

  remove({ id, inputs: properties, state }, operation) {
    assertReadable(state);
    const { report, urn } = operation;
    const inputs = properties as Inputs;
    const limit = { seconds: Math.max(inputs.timeoutSeconds, BOOKKEEPING.seconds), setting: "timeoutSeconds" };
    return runStep({ report }, limit, async (step) => {
      const site = await openSite(inputs, operation, step);
      const containers = await site.containers(step);
      assertRecordedHere(site, containers);
      if (!site.isRecorded && containers.some(isForeign)) {
        return report.info(`Project ${site.projectName} stays: Berth did not deploy what runs there now.`);
      }
      if (!isOwnedBy(site, { urn, id })) {
        return report.info(`Project ${site.projectName} stays: ${site.record.owner} has taken it over.`);
      }
      await during(report, "removing the containers", () => destroy(site, inputs.removeDataOnDestroy, step));
    });
  },

  placeOf: ({ host, projectName }) => [hasUnknown(host) ? UNKNOWN : machineOf(host as Inputs["host"]), projectName],

  isEmpty: ({ revision, phase }) => revision === 0 && phase !== "interrupted",

  describe(stored) {
    const { services, drift, projectName, host, revision } = stored as State;
    return Object.keys({ ...services, ...drift }).map(
      (name) =>
        `${name} in project ${projectName} on ${host?.ssh ?? "this machine"}: ${drift?.[name] ?? `${services[name]?.image}, at revision ${revision}`}`,
    );
  },
};
