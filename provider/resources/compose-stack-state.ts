// A ComposeStack's arguments, inputs and state, and how the last two are compared.
import type { z } from "zod";
import { changesBetween, type Change } from "../common/changes";
import { pick, same, type Properties } from "../common/json";
import { hasUnknown, UNKNOWN } from "../common/unknown";
import { strictObject } from "../common/validate";
import { MODEL_KEYS, writableStorageOf, type Model } from "../compose/model";
import type { Observation } from "../compose/observe";
import { claimsOf } from "../compose/plan";
import { composeShape } from "../compose/schema";
import { machineOf, withoutCredentials } from "../host/schema";
import { releaseShape } from "../release/schema";
import type { Phase } from "./deployable";
import { phaseChanges } from "./finish";
import { STATE_FORMAT, type Difference } from "./resource";

export const composeStackSchema = strictObject({ ...composeShape, ...releaseShape });

/** The arguments that reach the inputs as they are. Compose resolves all others into the model. */
export const SETTING_KEYS = [
  "host",
  "directory",
  "verify",
  "finish",
  "timeoutSeconds",
  "stageTimeoutSeconds",
  "settleTimeoutSeconds",
  "watchSeconds",
  "removeDataOnDestroy",
] as const;

type Arguments = z.output<typeof composeStackSchema>;
type Settings = Pick<Arguments, (typeof SETTING_KEYS)[number]>;

export type Inputs = Properties & Settings & Model & { adopt: boolean; defaultName: string };

/** The model in the state is the one that runs, which after a rollback is not the one in the inputs. */
export type State = Properties &
  Settings &
  Model &
  Pick<Observation, "revision" | "previous" | "endpoints"> & {
    format: number;
    phase: Phase;
    drift?: Record<string, string>;
  };

export function modelOf(properties: Inputs | State): Model {
  const { projectName, services, networks, volumes, secrets, configs, mounts, dataPaths, jobs } = properties;
  return { projectName, services, networks, volumes, secrets, configs, mounts, dataPaths, jobs };
}

function settingsOf(properties: Inputs | State): Properties {
  return { ...pick(properties, SETTING_KEYS), host: withoutCredentials(properties.host) };
}

/** A preview could not resolve the model, for want of a value. */
export function isUnresolved(inputs: Properties): boolean {
  return inputs.services === UNKNOWN;
}

export function stateOf(inputs: Inputs, { model, phase, drift, ...rest }: Observation): State {
  const empty = {
    projectName: inputs.projectName,
    services: {},
    networks: {},
    volumes: {},
    secrets: {},
    configs: {},
    mounts: {},
    dataPaths: [],
    jobs: [],
  };
  const isRolledBack = phase === "finished" && inputs.finish === "rollback" && !same(model, modelOf(inputs));
  return {
    ...(settingsOf(inputs) as Settings),
    ...(model ?? empty),
    ...rest,
    format: STATE_FORMAT,
    phase: isRolledBack ? "rolled-back" : phase,
    drift: Object.keys(drift).length > 0 ? drift : undefined,
  };
}

export function replacedBy(inputs: Inputs, old: Inputs | State): string[] {
  return [
    ...(!hasUnknown(inputs.host) && machineOf(inputs.host) !== machineOf(old.host) ? ["host"] : []),
    ...(!hasUnknown(inputs.projectName) && inputs.projectName !== old.projectName ? ["projectName"] : []),
  ];
}

/** A renamed project goes first only where the new one could not safely start beside it. */
export function mustGoFirst(inputs: Inputs, old: Inputs | State): boolean {
  const exclusive = (stack: Inputs | State): string[] => [
    ...claimsOf(stack).keys(),
    ...writableStorageOf(stack),
    ...(stack.directory === undefined ? [] : [stack.directory]),
  ];
  const taken = exclusive(old);
  return same(replacedBy(inputs, old), ["projectName"]) && exclusive(inputs).some((claim) => taken.includes(claim));
}

export function differenceOf(inputs: Inputs, state: State): Difference {
  if (isUnresolved(inputs)) return { changes: [{ path: ["services"], kind: "update" }] };
  // While `finish` is "rollback" the program's model is not deployed, so it cannot be out of date.
  const modelKeys = inputs.finish === "rollback" ? ["projectName"] : MODEL_KEYS;
  const changes: Change[] = [
    ...changesBetween(settingsOf(state), settingsOf(inputs)),
    ...changesBetween(pick(state, modelKeys), pick(inputs, modelKeys)),
    ...changesBetween(pick(state, ["drift"]), {}),
    ...phaseChanges(inputs, state),
  ];
  return { changes, replacedBy: replacedBy(inputs, state), deleteFirst: mustGoFirst(inputs, state) };
}
