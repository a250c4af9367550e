import { InputError } from "../common/errors";
import { pick, type Properties } from "../common/json";
import { BOOKKEEPING, runStep } from "../common/step";
import { hasUnknown, UNKNOWN } from "../common/unknown";
import type { Model } from "../compose/model";
import { deriveProjectName, resolveModel, type Dialect, type LocalFiles } from "../compose/resolve";
import type { ComposeArguments } from "../compose/schema";
import type { Host } from "../host/host";
import { assertWatchFits, type ReleaseSettings } from "../release/schema";
import { judgeRisks } from "../risks";
import { namesInProgram, partsOf } from ".";
import { servicesOf } from "./exposures";
import { warnIfFrozen } from "./finish";
import { checkReplacement, SETTING_KEYS, type Inputs, type Shape } from "./hosted-state";
import type { Operation } from "./resource";

/** The model has their effect. They are stored too, since `ignoreChanges` copies them from there. */
const IGNORABLE_KEYS = ["env", "images", "tags"];

/** A resource type that deploys Compose files. */
export interface StackKind {
  readonly shape: Shape<Model>;
  readonly dialect?: Dialect;
  /** Gives the model as its inputs have it, or throws an `InputError`. */
  complete?(model: Model, files: LocalFiles): Properties;
}

/** Has Compose resolve the arguments into the inputs that Pulumi shows. There are no `args` while some are not known. */
export async function resolveStack(
  kind: StackKind,
  args: (ComposeArguments & ReleaseSettings) | undefined,
  { properties, previous }: Record<"properties" | "previous", Properties>,
  operation: Operation,
): Promise<Properties> {
  const { run, secrets, report, urn, member } = operation;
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
  const { project, stack } = partsOf(urn);
  const defaultName =
    typeof previous.defaultName === "string"
      ? previous.defaultName
      : deriveProjectName([project, stack, ...namesInProgram(operation)]);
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
    dialect: kind.dialect,
  };
  try {
    const { model, files } = await runStep({ report, signal: run.signal }, BOOKKEEPING, (step) =>
      resolveModel(args, surroundings, step),
    );
    run.composeFiles.set(urn, files);
    const inputs = {
      ...pick(args, [...SETTING_KEYS, "adopt", ...IGNORABLE_KEYS]),
      ...(kind.complete?.(model, files) ?? model),
      defaultName,
    } as Properties as Inputs;
    checkReplacement(kind.shape, inputs, previous, operation);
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
