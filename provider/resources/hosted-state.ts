// The inputs and state of a resource that deploys a model to a host, and how they are compared.
import { changesBetween } from "../common/changes";
import { InputError } from "../common/errors";
import { pick, same, type Properties } from "../common/json";
import { hasUnknown } from "../common/unknown";
import type { Observation } from "../docker/observation";
import { machineOf, withoutCredentials, type HostSpec } from "../host/schema";
import type { Footprint } from "../hosted/footprint";
import { RELEASE_KEYS, type ReleaseSettings } from "../release/schema";
import type { Phase } from "./deployable";
import { phaseChanges } from "./finish";
import { STATE_FORMAT, type Difference, type Operation } from "./resource";

/** The arguments that reach the inputs as they are. All others are resolved into the model. */
export const SETTING_KEYS = ["host", "directory", ...RELEASE_KEYS, "watchSeconds", "removeDataOnDestroy"];

export interface Inputs extends Properties, ReleaseSettings {
  host?: HostSpec;
  directory?: string;
  watchSeconds: number;
  removeDataOnDestroy: boolean;
  adopt: boolean;
}

/** The model in the state is the one that runs, which after a rollback is not the one in the inputs. */
export interface State
  extends
    Inputs,
    Pick<
      Observation<Properties>,
      "revision" | "finishedRevision" | "returned" | "previous" | "endpoints" | "awaitsRestart"
    > {
  format: number;
  phase: Phase;
  drift?: Record<string, string>;
}

/** What the check of a resource leaves for the previews of this run. */
export interface Checked extends Pick<Footprint, "kind" | "name"> {
  readonly previous?: Properties;
  readonly isNameUnknown: boolean;
}

/** How one kind's model lies in its inputs and its state. */
export interface Shape<Model> {
  /** The key whose value, with the machine, makes it this deployment and no other. */
  readonly nameKey: string;
  readonly modelKeys: readonly string[];
  /** The key that is unknown when a preview could not resolve the model. */
  readonly resolvedKey: string;
  /** What the state has while no revision has been finished or held. */
  readonly emptyModel: Properties;
  /** The ports, names and storage that no second deployment can safely have at the same time. */
  claimsOf(model: Model): string[];
  /** The outputs that follow from the model. */
  outputsOf(model: Model, directory: string | undefined): Properties;
}

export function modelOf<Model>({ modelKeys }: Shape<Model>, properties: Properties): Model {
  return pick(properties, modelKeys) as Model;
}

function settingsOf(properties: Inputs): Properties {
  return { ...pick(properties, SETTING_KEYS), host: withoutCredentials(properties.host) };
}

export function stateOf<Model>(shape: Shape<Model>, inputs: Inputs, observation: Observation<Model>): State {
  const { model, phase, drift, revision, finishedRevision, returned, previous, endpoints, awaitsRestart } = observation;
  const isRolledBack = phase === "finished" && inputs.finish === "rollback" && !same(model, modelOf(shape, inputs));
  return {
    ...settingsOf(inputs),
    ...(model ?? { ...pick(inputs, [shape.nameKey]), ...shape.emptyModel }),
    ...shape.outputsOf(model ?? modelOf(shape, inputs), inputs.directory),
    revision,
    finishedRevision,
    returned,
    previous,
    endpoints,
    awaitsRestart,
    format: STATE_FORMAT,
    phase: isRolledBack ? "rolled-back" : phase,
    drift: Object.keys(drift).length > 0 ? drift : undefined,
  } as State;
}

export function isMachineUnknown(host: HostSpec | string | undefined): boolean {
  return typeof host === "string" || hasUnknown(machineOf(host));
}

function replacedBy(nameKey: string, inputs: Inputs, old: Inputs): string[] {
  return [
    ...(!isMachineUnknown(inputs.host) && machineOf(inputs.host) !== machineOf(old.host) ? ["host"] : []),
    ...(!hasUnknown(inputs[nameKey]) && inputs[nameKey] !== old[nameKey] ? [nameKey] : []),
  ];
}

/** A renamed deployment goes first only where the new one could not safely start beside it. */
export function mustGoFirst<Model>(shape: Shape<Model>, inputs: Inputs, old: Inputs): boolean {
  const exclusive = (each: Inputs): string[] => [
    ...shape.claimsOf(modelOf(shape, each)),
    ...(each.directory === undefined ? [] : [each.directory]),
  ];
  if (!same(replacedBy(shape.nameKey, inputs, old), [shape.nameKey])) return false;
  const taken = exclusive(old);
  return exclusive(inputs).some((claim) => taken.includes(claim));
}

export function checkReplacement<Model>(
  shape: Shape<Model>,
  inputs: Inputs,
  previous: Properties,
  { report, member }: Operation,
): void {
  const [cause] = previous[shape.nameKey] === undefined ? [] : replacedBy(shape.nameKey, inputs, previous as Inputs);
  if (cause === undefined) return;
  if (inputs.finish === "hold" || inputs.finish === "rollback") {
    throw InputError.at(
      [cause],
      'has changed, which replaces the deployment, and a replacement cannot be held. Set finish to "auto".',
    );
  }
  const goesFirst = mustGoFirst(shape, inputs, previous as Inputs);
  if (member !== undefined && goesFirst) {
    throw InputError.at(
      [cause],
      "has changed, but the new deployment cannot start beside the old one, which stays until the finish. Drop the member in one `up`, and add it in the next.",
    );
  }
  const risk = goesFirst ? " The old one is removed first, so a failure cannot be rolled back." : "";
  report.warn(`Another ${cause} replaces the deployment. Data is not moved.${risk}`);
}

export function isUnresolved<Model>({ resolvedKey }: Shape<Model>, inputs: Properties): boolean {
  return typeof inputs[resolvedKey] === "string";
}

export function differenceOf<Model>(shape: Shape<Model>, inputs: Inputs, state: State): Difference {
  if (isUnresolved(shape, inputs)) return { changes: [{ path: [shape.resolvedKey], kind: "update" }] };
  // While `finish` is "rollback" the program's model is not deployed, so it cannot be out of date.
  const modelKeys = inputs.finish === "rollback" ? [shape.nameKey] : shape.modelKeys;
  const changes = [
    ...changesBetween(settingsOf(state), settingsOf(inputs)),
    ...changesBetween(pick(state, modelKeys), pick(inputs, modelKeys)),
    ...changesBetween(pick(state, ["drift"]), {}),
    ...phaseChanges(inputs, state),
  ];
  return {
    changes,
    replacedBy: replacedBy(shape.nameKey, inputs, state),
    deleteFirst: mustGoFirst(shape, inputs, state),
  };
}
