import type { Change } from "../common/changes";
import type { Properties } from "../common/json";
import type { Secrets } from "../common/secrets";
import type { Reporter } from "../common/step";
import type { RunContext } from "./run-context";

/** One call from Pulumi about one resource. */
export interface Operation {
  readonly urn: string;
  readonly run: RunContext;
  /** Whatever holds one of these is encrypted in the answer. */
  readonly secrets: Secrets;
  readonly report: Reporter;
  /** Set where the resource is a member of a `Release`. */
  readonly member?: string;
  /** In a diff: the resource's id, and the inputs that Pulumi stored last. */
  readonly id?: string;
  readonly oldInputs?: Properties;
}

export interface Stored {
  readonly id: string;
  readonly inputs: Properties;
  readonly state: Properties;
}

/** A resource to create or update. */
export type Applied = Omit<Stored, "state"> & {
  readonly state?: Properties;
  /** The inputs that Pulumi stored last. Unlike the state, they follow a change of credentials. */
  readonly oldInputs?: Properties;
};

export interface Difference {
  readonly changes: readonly Change[];
  /** The changed properties that make it another resource. */
  readonly replacedBy?: readonly string[];
  readonly deleteFirst?: boolean;
}

/** A resource type, in plain values. Only a preview's inputs can hold unknowns. */
export interface Resource {
  /** Turns a program's arguments into the inputs that Pulumi stores and shows, or throws an `InputError`. */
  check(args: Properties, previous: Properties, operation: Operation): Promise<Properties>;
  /** Compares with the state, not the old inputs: after a rollback or a refresh, only the state is true. */
  diff(
    inputs: Properties,
    state: Properties,
    ignored: readonly string[],
    operation: Operation,
  ): Difference | Promise<Difference>;
  preview(inputs: Properties, state: Properties | undefined, operation: Operation): Properties | Promise<Properties>;
  /** Creates or updates. Throws a `PartialFailure` if it fails and leaves changes behind. */
  apply(resource: Applied, operation: Operation): Promise<Properties>;
  /** Gives nothing only when the resource is certainly gone. */
  read(resource: Stored, operation: Operation): Promise<Properties | undefined>;
  remove(resource: Stored, operation: Operation): Promise<void>;
}

export const STATE_FORMAT = 1;

export function assertReadable(state: Properties): void {
  if (state.format === STATE_FORMAT) return;
  throw new Error(
    `The resource's state has format ${String(state.format)}, and this Berth reads ${STATE_FORMAT}. Upgrade pulumi-berth.`,
  );
}
