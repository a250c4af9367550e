import { InputError, PartialFailure } from "../common/errors";
import { pick, same, type Properties } from "../common/json";
import { BOOKKEEPING, during, runStep, type Reporter, type Step } from "../common/step";
import { hasUnknown, UNKNOWN } from "../common/unknown";
import { validate } from "../common/validate";
import { isForeign } from "../compose/containers";
import { learnSecrets, observe, type Observation } from "../compose/observe";
import { assertRecordedHere, isOwnedBy } from "../compose/ownership";
import { describeRelease } from "../compose/plan";
import { deriveProjectName, resolveModel } from "../compose/resolve";
import { Site } from "../compose/site";
import { ComposeTarget } from "../compose/target";
import { destroy } from "../compose/teardown";
import type { Host } from "../host/host";
import { NOTHING_HELD, Release, RolledBack, Unsettled } from "../release/machine";
import { partsOf } from ".";
import { assertIgnorable } from "./changes";
import {
  composeStackSchema,
  differenceOf,
  isUnresolved,
  modelOf,
  mustGoFirst,
  replacedBy,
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

function checkReplacement(inputs: Inputs, previous: Inputs, report: Reporter): void {
  const [cause] = replacedBy(inputs, previous);
  if (cause === undefined) return;
  if (inputs.finish === "hold" || inputs.finish === "rollback") {
    throw InputError.at(
      [cause],
      'has changed, which replaces the stack, and a replacement cannot be held. Set finish to "auto".',
    );
  }
  const risk = mustGoFirst(inputs, previous)
    ? " The old stack is removed first, so a failure cannot be rolled back."
    : "";
  report.warn(`Another ${cause} replaces the stack. Data is not moved.${risk}`);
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
  async check(properties, previous, { run, secrets, report, urn }) {
    const args = validate(composeStackSchema, properties);
    const unresolved = {
      ...pick(args ?? properties, SETTING_KEYS),
      projectName: properties.projectName ?? UNKNOWN,
      services: UNKNOWN,
    };
    if (!args || hasUnknown([args.files, args.profiles, args.startServices, args.dataPaths])) return unresolved;
    if (args.watchSeconds >= args.timeoutSeconds) {
      throw InputError.at(
        ["watchSeconds"],
        `is ${args.watchSeconds}, which cannot pass within timeoutSeconds. Lower it, or raise that.`,
      );
    }
    if (args.finish === "rollback")
      report.warn('Nothing new is deployed while finish is "rollback". Set it to "auto" or "hold" to deploy again.');
    // Kept once given: volumes are named after the project, and must survive an alias.
    const { project, stack, name } = partsOf(urn);
    const defaultName =
      typeof previous.defaultName === "string" ? previous.defaultName : deriveProjectName([project, stack, name]);
    const host = (): Host => {
      if (hasUnknown(args.host)) throw InputError.at(["host"], "is not known yet.");
      return run.hosts.get(args.host);
    };
    const surroundings = {
      pulumiDirectory: run.projectDirectory,
      local: run.hosts.local,
      host,
      defaultName,
      secrets,
    };
    try {
      const { model, files } = await runStep({ report, signal: run.signal }, BOOKKEEPING, (step) =>
        resolveModel(args, surroundings, step),
      );
      run.composeFiles.set(urn, files);
      const inputs = { ...pick(args, [...SETTING_KEYS, "adopt"]), ...model, defaultName } as Inputs;
      if (previous.projectName !== undefined) checkReplacement(inputs, previous as Inputs, report);
      return inputs;
    } catch (error) {
      // The stand-in for an unknown value may be all that is wrong; `up` checks again with the real one.
      if (!(error instanceof InputError) || !hasUnknown([error.message, args.host, args.env])) throw error;
      if (!hasUnknown([error.message, args.host]))
        report.warn(`This may pass once all of env is known: ${error.message}`);
      return unresolved;
    }
  },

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
    const ending =
      state?.phase !== "held" || inputs.finish === "hold"
        ? ""
        : `${inputs.finish === "rollback" ? "rolls back" : "finishes"} the held upgrade; `;
    const adoption = inputs.adopt && !state ? "adopts what runs, or else " : "";
    report.info(ending + adoption + (plan ?? "restarts nothing"));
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
      if (!site.isRecorded && containers.some(isForeign))
        return report.info(`Project ${site.projectName} stays: Berth did not deploy what runs there now.`);
      if (!isOwnedBy(site, { urn, id }))
        return report.info(`Project ${site.projectName} stays: ${site.record.owner} has taken it over.`);
      await during(report, "removing the containers", () => destroy(site, inputs.removeDataOnDestroy, step));
    });
  },
};
