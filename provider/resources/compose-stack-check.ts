import { InputError } from "../common/errors";
import { pick, type Properties } from "../common/json";
import { BOOKKEEPING, runStep } from "../common/step";
import { hasUnknown, UNKNOWN } from "../common/unknown";
import { validate } from "../common/validate";
import { deriveProjectName, resolveModel } from "../compose/resolve";
import type { Host } from "../host/host";
import { assertWatchFits } from "../release/schema";
import { judgeRisks } from "../risks";
import { partsOf } from ".";
import { composeStackSchema, composeStackShape } from "./compose-stack-state";
import { servicesOf } from "./exposures";
import { warnIfFrozen } from "./finish";
import { withoutHost } from "./release-fleet";
import { checkReplacement, SETTING_KEYS, type Inputs } from "./hosted-state";
import type { Operation } from "./resource";

/** The model has their effect. They are stored too, since `ignoreChanges` copies them from there. */
const IGNORABLE_KEYS = ["env", "images", "tags"];

/** Validates the arguments, and has Compose resolve them into the inputs that Pulumi shows. */
export async function checkComposeStack(
  properties: Properties,
  previous: Properties,
  operation: Operation,
): Promise<Properties> {
  const { run, secrets, report, urn, member } = operation;
  const args = validate(composeStackSchema, properties);
  const unresolved = {
    ...pick(args ?? properties, SETTING_KEYS),
    projectName: properties.projectName ?? UNKNOWN,
    services: UNKNOWN,
  };
  if (
    !args ||
    hasUnknown([args.files, args.envFiles, args.profiles, args.startServices, args.dataPaths, args.startOrder])
  ) {
    return unresolved;
  }
  assertWatchFits(args);
  if (member === undefined) warnIfFrozen(args, report);
  // Kept once given: volumes are named after the project, and must survive an alias.
  const { project, stack, name } = partsOf(urn);
  const defaultName =
    typeof previous.defaultName === "string"
      ? previous.defaultName
      : deriveProjectName([
          project,
          stack,
          ...(member === undefined
            ? [name]
            : [...name.slice(0, -member.length - 2).split("::"), withoutHost(member) || []].flat()),
        ]);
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
    const inputs = {
      ...pick(args, [...SETTING_KEYS, "adopt", ...IGNORABLE_KEYS]),
      ...model,
      defaultName,
    } as Properties as Inputs;
    checkReplacement(composeStackShape, inputs, previous, operation);
    judgeRisks(servicesOf(model), run.config.risks, args.finish, report);
    return inputs;
  } catch (error) {
    // The stand-in for an unknown value may be all that is wrong; `up` checks again with the real one.
    if (!(error instanceof InputError) || !hasUnknown([error.message, args.host, args.env])) throw error;
    if (!hasUnknown([error.message, args.host])) {
      report.warn(`This may pass once all of env is known: ${error.message}`);
    }
    return unresolved;
  }
}
