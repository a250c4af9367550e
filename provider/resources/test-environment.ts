import { readSource } from "../cache/source";
import { changesBetween } from "../common/changes";
import { InputError, messageOf, PartialFailure } from "../common/errors";
import { omit, pick, type Properties } from "../common/json";
import { BOOKKEEPING, runStep } from "../common/step";
import { hasUnknown, UNKNOWN } from "../common/unknown";
import { validate } from "../common/validate";
import { MODEL_KEYS } from "../compose/model";
import { observe } from "../compose/observe";
import { deriveProjectName } from "../compose/resolve";
import { Site } from "../compose/site";
import { Environment, type Circumstances } from "../environment/environment";
import { Grounds } from "../environment/grounds";
import { awaitClaim, nameWith, randomSuffix } from "../environment/naming";
import { planEnvironment, type Plan } from "../environment/plan";
import { testEnvironmentSchema, withoutDeploymentKeys, type TestEnvironmentSettings } from "../environment/schema";
import { tearDown } from "../environment/teardown";
import { assertPasses, using } from "../environment/test-run";
import { machineOf, withoutCredentials, type HostSpec } from "../host/schema";
import { contentTag } from "../image";
import { partsOf } from ".";
import { assertIgnorable } from "./ignorable";
import { circumstancesOf } from "./preflight";
import { assertReadable, STATE_FORMAT, type Operation, type Resource } from "./resource";

export interface PlannedEnvironment {
  readonly settings: TestEnvironmentSettings & { readonly keep: boolean };
  readonly plan: Plan;
}

const TEST_KEYS = ["command", "in", "wait", "composeOptions", "keep", "triggers", "inputDigests"];

function compared(properties: Properties): Properties {
  return {
    ...pick(properties, [...MODEL_KEYS, ...TEST_KEYS, "drift"]),
    host: withoutCredentials(properties.host as HostSpec | undefined),
  };
}

async function plan(
  args: Properties,
  previous: Properties,
  { run, urn, secrets, report }: Operation,
): Promise<Properties | undefined> {
  const given = validate(testEnvironmentSchema, withoutDeploymentKeys(args));
  if (
    !given ||
    hasUnknown(
      pick(given, [
        "host",
        "projectName",
        "suffix",
        "files",
        "envFiles",
        "profiles",
        "startServices",
        "only",
        "in",
        "dataPaths",
        "startOrder",
        "composeOptions",
      ]),
    )
  ) {
    return undefined;
  }
  const { project, stack, name } = partsOf(urn);
  // Kept once given: an alias must not rename it, and two backends that have the same stack must not share it.
  const {
    defaultName = deriveProjectName([`${project}-${stack}-${name}`.slice(0, 50)]),
    defaultSuffix = randomSuffix(),
  } = previous as Record<string, string | undefined>;
  const { projectName = defaultName, suffix = defaultSuffix, keep = given.command === undefined } = given;
  if (!keep && given.command === undefined) {
    throw InputError.at(["keep"], "is false, and there is no command. Give one, or remove keep.");
  }
  const settings = { ...given, projectName, suffix, keep };
  const base = run.projectDirectory;
  const surroundings = {
    pulumiDirectory: base,
    local: run.hosts.local,
    host: () => run.hosts.get(settings.host),
    secrets,
  };
  const planned = await runStep({ report, signal: run.signal }, BOOKKEEPING, (step) =>
    planEnvironment(nameWith(suffix, settings, base), settings, surroundings, step),
  );
  run.environments.set(urn, { settings, plan: planned });
  const inputDigests: Record<string, string> = {};
  for (const [index, path] of settings.inputs.entries()) {
    const { digest } = await readSource(path, ["inputs", index], { cache: run.cache, base });
    inputDigests[index] = hasUnknown(digest) ? UNKNOWN : contentTag(digest);
  }
  return { ...pick(settings, ["host", ...TEST_KEYS]), ...planned.model, inputDigests, defaultName, defaultSuffix };
}

function outputsOf(environment: Environment, keep: boolean): Properties {
  const { endpoints, directory } = environment.services;
  return keep ? { endpoints, variables: environment.variables, directory } : { endpoints: [], variables: {} };
}

async function deploy(inputs: Properties, { run, urn, report }: Operation): Promise<Properties> {
  const { settings, plan: planned } = run.environments.of(urn);
  const { command, keep } = settings;
  const within: Circumstances = {
    ...circumstancesOf(run, report),
    plan: planned,
    keptFor: "pulumi",
    owner: String(inputs.defaultSuffix),
    isDetached: keep,
  };
  const environment = await Environment.start(settings, within);
  return using(environment, within, async () => {
    if (command !== undefined) await assertPasses(environment, { ...settings, command }, within);
    if (keep) await environment.keepFor("pulumi");
    report.status(command === undefined ? "up" : "passed");
    return { ...compared(inputs), format: STATE_FORMAT, ...outputsOf(environment, keep) };
  });
}

export const testEnvironment: Resource = {
  async check(args, previous, operation) {
    const planned = await plan(args, previous, operation).catch((error: unknown) => {
      // The stand-in for an unknown value may be all that is wrong; `up` checks again with the real one.
      if (!(error instanceof InputError) || !hasUnknown([error.message, args.env])) throw error;
    });
    return planned ?? { ...pick(args, ["host", ...TEST_KEYS]), services: UNKNOWN };
  },

  diff(inputs, state, ignored) {
    assertReadable(state);
    assertIgnorable(ignored, ["host", "command", "triggers"]);
    if (inputs.services === UNKNOWN) return { changes: [{ path: ["services"], kind: "update" }] };
    const hasMoved = machineOf(inputs.host as HostSpec | undefined) !== machineOf(state.host as HostSpec | undefined);
    const replacedBy = [
      ...(hasMoved ? ["host"] : []),
      ...(inputs.projectName === state.projectName ? [] : ["projectName"]),
    ];
    // The old one may have the same fixed ports, or name.
    return { changes: changesBetween(compared(state), compared(inputs)), replacedBy, deleteFirst: true };
  },

  preview(inputs, state, { report }) {
    const test = inputs.command === undefined ? "" : ", runs the test";
    report.info(`${state?.keep ? "updates" : "starts"} the environment${test}${inputs.keep ? "" : ", and removes it"}`);
    const projectName = state?.projectName === inputs.projectName ? inputs.projectName : UNKNOWN;
    return { ...compared(inputs), format: STATE_FORMAT, projectName, endpoints: UNKNOWN, variables: UNKNOWN };
  },

  apply: ({ inputs, state }, operation) =>
    deploy(inputs, operation).catch((error: unknown) => {
      // What stays up is no longer what the state says.
      throw state?.keep
        ? new PartialFailure(messageOf(error), { ...state, drift: { environment: "its last update failed" } })
        : error;
    }),

  async read({ inputs, state }, { run, report, urn }) {
    assertReadable(state);
    if (!state.keep) return state;
    return runStep({ report, signal: run.signal }, BOOKKEEPING, async (step) => {
      const site = await Site.open(
        run.hosts.get(inputs.host as HostSpec | undefined),
        String(state.projectName),
        String(state.directory),
        urn,
        step,
      );
      if (!site.isRecorded) return undefined;
      const { drift } = await observe(site, step);
      return { ...omit(state, ["drift"]), ...(Object.keys(drift).length > 0 && { drift }) };
    });
  },

  async remove({ inputs, state }, { run, report }) {
    assertReadable(state);
    const name = String(state.projectName);
    if (!state.keep) return;
    const grounds = new Grounds(run.hosts.get(inputs.host as HostSpec | undefined));
    const claim = await runStep({ report, signal: run.signal }, BOOKKEEPING, (step) => awaitClaim(grounds, name, step));
    const isOwn = (claim.marker?.owner ?? inputs.defaultSuffix) === inputs.defaultSuffix;
    await (isOwn ? tearDown(grounds.host, claim, report) : Promise.resolve()).finally(() => claim.release());
  },
};
