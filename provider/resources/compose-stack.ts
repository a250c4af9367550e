import { InputError, PartialFailure } from "../common/errors";
import { same, type Properties } from "../common/json";
import { BOOKKEEPING, during, runStep, type Step } from "../common/step";
import { UNKNOWN } from "../common/unknown";
import { isForeign } from "../compose/containers";
import { learnSecrets, observe, type Observation } from "../compose/observe";
import { assertRecordedHere, isOwnedBy } from "../compose/ownership";
import { describeRelease } from "../compose/plan";
import { Site } from "../compose/site";
import { ComposeTarget } from "../compose/target";
import { destroy } from "../compose/teardown";
import { NOTHING_HELD, Release, RolledBack, Unsettled } from "../release/machine";
import { assertIgnorable } from "./changes";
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
import { assertReadable, type Operation, type Resource } from "./resource";

const UNKNOWN_OUTPUTS = { endpoints: UNKNOWN, phase: UNKNOWN, revision: UNKNOWN };

async function openSite(inputs: Inputs, { run, secrets, urn }: Operation, step: Step): Promise<Site> {
  const site = await Site.open(run.hosts.get(inputs.host), inputs.projectName, inputs.directory, urn, step);
  learnSecrets(site, secrets);
  return site;
}

function assertSomethingToRollBack(inputs: Inputs, state: Properties | undefined): void {
  if (inputs.finish !== "rollback" || state !== undefined) return;
  throw InputError.at(["finish"], 'is "rollback", but this stack has never been deployed. Set it to "auto" or "hold".');
}

/** What a preview says before it lists the containers. */
function prefaceOf(inputs: Inputs, state: State | undefined): string {
  if (!state) return inputs.adopt ? "adopts what runs, or else " : "";
  if (state.phase !== "held" || inputs.finish === "hold") return "";
  return `${inputs.finish === "rollback" ? "rolls back" : "finishes"} the held upgrade; `;
}

/** Gives the error that leaves Pulumi's state true. It reads the host again, as a failed write leaves the record in doubt. */
async function withTrueState(
  error: unknown,
  inputs: Inputs,
  state: Properties | undefined,
  operation: Operation,
): Promise<unknown> {
  const isUnsettled = error instanceof Unsettled;
  if (!isUnsettled && !(error instanceof RolledBack && state)) return error;
  const look = async (step: Step): Promise<Observation> => observe(await openSite(inputs, operation, step), step);
  const observed = await runStep(operation, { seconds: 20 }, look).catch(() => undefined);
  if (!isUnsettled) {
    // The restored containers may have been given other free ports.
    const hasMoved = observed !== undefined && !same(observed.endpoints, state?.endpoints);
    return hasMoved ? new PartialFailure(error.message, { ...state, endpoints: observed.endpoints }) : error;
  }
  const blind = stateOf(inputs, { phase: "interrupted", revision: 0, drift: {}, endpoints: [] });
  return new PartialFailure(
    error.message,
    observed ? stateOf(inputs, observed) : { ...(state ?? blind), phase: blind.phase },
  );
}

export const composeStack: Resource = {
  check: checkComposeStack,

  diff(inputs, state, ignored) {
    assertReadable(state);
    assertIgnorable(ignored, SETTING_KEYS);
    return differenceOf(inputs as Inputs, state as State);
  },

  preview(properties, stored, { report }) {
    const [inputs, state] = [properties as Inputs, stored as State | undefined];
    assertSomethingToRollBack(inputs, state);
    if (isUnresolved(inputs)) {
      report.info("The plan depends on values that are not known before `up`.");
      return { ...inputs, ...UNKNOWN_OUTPUTS };
    }
    if (inputs.finish === "rollback" && state?.phase === "finished") report.warn(NOTHING_HELD);
    const running = state && modelOf(state);
    const wanted = inputs.finish !== "rollback" ? modelOf(inputs) : state?.phase === "held" ? state.previous : running;
    const plan = describeRelease(running, wanted, Object.keys(state?.drift ?? {}));
    report.info(prefaceOf(inputs, state) + (plan ?? "restarts nothing"));
    const predicted = stateOf(inputs, { phase: "finished", revision: 0, model: wanted, drift: {}, endpoints: [] });
    const isQuiet = plan === undefined && state?.phase !== "interrupted";
    return { ...predicted, ...UNKNOWN_OUTPUTS, ...(isQuiet && { endpoints: state?.endpoints }) };
  },

  async apply({ id, inputs: properties, state }, operation) {
    const { run, secrets, report, urn } = operation;
    const { signal } = run;
    const inputs = properties as Inputs;
    assertSomethingToRollBack(inputs, state);
    const site = await runStep({ report, signal }, BOOKKEEPING, (step) => openSite(inputs, operation, step));
    const target = new ComposeTarget(site, {
      model: modelOf(inputs),
      files: run.composeFiles.of(urn),
      suppliers: run.imageSuppliers,
      secrets,
      claimant: { urn, id },
      adopt: inputs.adopt,
      watchSeconds: inputs.watchSeconds,
    });
    const hosts = { deployer: run.hosts.local, host: site.host };
    try {
      await new Release(target, { settings: inputs, hosts, report, signal }).run();
      const observed = await runStep({ report }, BOOKKEEPING, (step) => observe(site, step)).catch((error: Error) => {
        throw new Unsettled(`The release is complete, but its result could not be read: ${error.message}`);
      });
      const result = stateOf(inputs, observed);
      report.status(`${result.phase}, at revision ${result.revision}`);
      return result;
    } catch (error) {
      throw await withTrueState(error, inputs, state, operation);
    }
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
};
