import { InputError, PartialFailure } from "../common/errors";
import { pick, type Properties } from "../common/json";
import { BOOKKEEPING, during, runStep, type Step } from "../common/step";
import { hasUnknown, UNKNOWN } from "../common/unknown";
import { validate } from "../common/validate";
import { isForeign } from "../compose/containers";
import { learnSecrets, observe } from "../compose/observe";
import { assertRecordedHere, isOwnedBy } from "../compose/ownership";
import { describeRelease } from "../compose/plan";
import { deriveProjectName, resolveModel } from "../compose/resolve";
import { Site } from "../compose/site";
import { ComposeTarget } from "../compose/target";
import { destroy } from "../compose/teardown";
import type { Host } from "../host/host";
import { Release, Unsettled } from "../release/machine";
import { partsOf } from ".";
import { assertIgnorable } from "./changes";
import {
  composeStackSchema,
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

async function openSite(inputs: Inputs, { session, secrets, urn }: Operation, step: Step): Promise<Site> {
  const site = await Site.open(session.hosts.get(inputs.host), inputs.projectName, inputs.directory, urn, step);
  learnSecrets(site, secrets);
  return site;
}

function assertSomethingToRollBack(inputs: Inputs, state: Properties | undefined): void {
  if (inputs.finish !== "rollback" || state !== undefined) return;
  throw InputError.at(["finish"], 'is "rollback", but this stack has never been deployed. Set it to "auto" or "hold".');
}

/** Reads the host again, since a failed write leaves it open what the record says. */
async function stateAfterFailure(
  inputs: Inputs,
  state: Properties | undefined,
  operation: Operation,
): Promise<Properties> {
  const lost = { phase: "interrupted", revision: 0, drift: {}, endpoints: [] } as const;
  const observed = await runStep(operation, { seconds: 20 }, async (step) =>
    observe(await openSite(inputs, operation, step), step),
  ).catch(() => undefined);
  return observed
    ? stateOf(inputs, observed)
    : { ...(state ?? stateOf(inputs, { ...lost, endpoints: [] })), phase: lost.phase };
}

export const composeStack: Resource = {
  async check(properties, previous, { session, secrets, report, urn }) {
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
      return session.hosts.get(args.host);
    };
    const surroundings = {
      pulumiDirectory: session.projectDirectory,
      local: session.hosts.local,
      host,
      defaultName,
      secrets,
    };
    try {
      const { model, files } = await runStep({ report, signal: session.signal }, BOOKKEEPING, (step) =>
        resolveModel(args, surroundings, step),
      );
      session.composeFiles.set(urn, files);
      return { ...pick(args, [...SETTING_KEYS, "adopt"]), ...model, defaultName };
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
    const { session, secrets, report, urn } = operation;
    const { signal } = session;
    const inputs = properties as Inputs;
    assertSomethingToRollBack(inputs, state);
    const site = await runStep({ report, signal }, BOOKKEEPING, (step) => openSite(inputs, operation, step));
    const target = new ComposeTarget(site, {
      model: modelOf(inputs),
      files: session.composeFiles.of(urn),
      suppliers: session.imageSuppliers,
      secrets,
      claimant: { urn, id },
      adopt: inputs.adopt,
      watchSeconds: inputs.watchSeconds,
    });
    const hosts = { deployer: session.hosts.local, host: site.host };
    try {
      await new Release(target, { settings: inputs, hosts, report, signal }).run();
      const observed = await runStep({ report }, BOOKKEEPING, (step) => observe(site, step)).catch((error: Error) => {
        throw new Unsettled(`The release is complete, but its result could not be read: ${error.message}`);
      });
      return stateOf(inputs, observed);
    } catch (error) {
      if (!(error instanceof Unsettled)) throw error;
      throw new PartialFailure(error.message, await stateAfterFailure(inputs, state, operation));
    }
  },

  read({ id, inputs, state }, operation) {
    assertReadable(state);
    const { report, session, urn } = operation;
    return runStep({ report, signal: session.signal }, BOOKKEEPING, async (step) => {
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
