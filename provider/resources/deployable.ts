// A resource that a release deploys: alone, as a release of one member, or as a member of a `Release`.
import type { Writable } from "node:stream";
import { messageOf } from "../common/errors";
import type { Properties } from "../common/json";
import type { HostRecord, Numbered } from "../common/record";
import { BOOKKEEPING, runStep, type Step } from "../common/step";
import type { Target } from "../common/target";
import type { Host } from "../host/host";
import type { Lockable } from "../hosted/lock";
import type { Traces } from "../hosted/warden";
import { Release, Unsettled } from "../release/machine";
import type { ReleaseSettings } from "../release/schema";
import { isUndecided, reportRolledBack, withTrueState } from "./ending";
import { UNSETTLED } from "./finish";
import { withLock, type Tenure } from "./locking";
import type { Applied, Difference, Operation, Resource, Stored } from "./resource";

export type Phase = "finished" | "held" | "interrupted" | "rolled-back";

export interface Participant {
  readonly target: Target;
  readonly host?: Host;
  /** The state after a release that went through. */
  observe(step: Step): Promise<Properties>;
  /**
   * The state after a failure, read anew, as a failed write leaves the record in doubt. `isSettled` says that the
   * rollback was complete. It never throws, and gives nothing where Pulumi is to store nothing.
   */
  aftermath(isSettled: boolean): Promise<Properties | undefined>;
}

export interface Role extends Tenure {
  /** The program has dropped it, so it has not been checked in this run, and its inputs are its state. */
  readonly isLeaving: boolean;
  /** Another member comes after it. */
  readonly isAwaited: boolean;
  /** No program runs, so it has not been checked either. */
  readonly isUnchecked?: boolean;
  /** The kept revision to deploy, in place of what the inputs say. */
  readonly returnsTo?: number;
}

export interface PartStatus {
  readonly name: string;
  readonly image?: string;
  /** Like `healthy`, `running` or `exited (1)`. */
  readonly status: string;
}

/** What is true of a deployment now. */
export interface Recollection {
  readonly place: string;
  readonly phase: string;
  readonly parts: readonly PartStatus[];
  readonly drift: Record<string, string>;
  /** A server has none. */
  readonly record?: HostRecord<Numbered>;
  readonly traces?: Traces;
  /** For a server: Pulumi's state has a rollback that is not complete. */
  readonly isRollingBack?: boolean;
}

export interface LogRequest {
  /** None means all. */
  readonly services: readonly string[];
  readonly tail: number;
  readonly follow: boolean;
  readonly output: Writable;
}

export interface Deployable extends Pick<Resource, "check" | "read" | "remove"> {
  diff(...call: Parameters<Resource["diff"]>): Difference;
  preview(...call: Parameters<Resource["preview"]>): Properties;

  /** Nothing for a server. */
  lockOf?(inputs: Properties, operation: Operation): Lockable;
  /** What runs, where a run that was killed, or that is at work, has left the state behind. It never throws. */
  catchUp?(resource: Stored, operation: Operation): Promise<Properties | undefined>;
  /**
   * For a preview: refuses what another deployment owns, and warns of the data that would be left behind. A dropped
   * member has no `inputs`, and `added` are those of the release's new members of its kind.
   */
  lookAhead?(
    change: { inputs?: Properties; state?: Properties; added?: readonly Properties[] },
    operation: Operation,
  ): Promise<void>;
  enlist(resource: Applied, operation: Operation, role: Role): Promise<Participant>;
  recall(resource: Stored, operation: Operation, step: Step): Promise<Recollection>;
  /** Writes lines like `web-1 | text`. */
  logs?(resource: Stored, request: LogRequest, operation: Operation, step: Step): Promise<void>;
  /** Where inputs or a state deploy to. Another place is another deployment. */
  placeOf(properties: Properties): unknown;
  /** Whether nothing of it is left to remove or to remember. */
  isEmpty(state: Properties): boolean;
  /** What runs where, a line for each service. */
  describe(state: Properties): string[];
}

/** Reading the result must not make a complete release look failed and untouched. */
export async function observeResult(participant: Participant, { report }: Operation): Promise<Properties> {
  try {
    return await runStep({ report }, BOOKKEEPING, (step) => participant.observe(step));
  } catch (error) {
    throw new Unsettled(`The release is complete, but its result could not be read: ${messageOf(error)}`, {
      cause: error,
    });
  }
}

async function releaseAlone(
  kind: Deployable,
  resource: Applied,
  operation: Operation,
  tenure: Tenure,
): Promise<Properties> {
  const { run, report } = operation;
  const settings = resource.inputs as ReleaseSettings;
  const participant = await kind.enlist(resource, operation, { ...tenure, isLeaving: false, isAwaited: false });
  const { target, host } = participant;
  const { timeoutSeconds } = settings;
  const member = { name: "", after: [], target, report, host, verify: [], timeoutSeconds, isLeaving: false };
  try {
    const hosts = { deployer: run.hosts.local, host };
    await new Release([member], { settings, hosts, report, signal: run.signal }).run();
    const state = await observeResult(participant, operation);
    if (settings.finish === "rollback" && isUndecided(resource.state)) {
      await reportRolledBack([{ name: "", type: kind, resource: { ...resource, state }, operation }], operation);
    }
    report.status(
      `${String(state.phase)}${typeof state.revision === "number" ? `, at revision ${state.revision}` : ""}`,
    );
    return state;
  } catch (error) {
    const aftermath = (isSettled: boolean): Promise<Properties | undefined> => participant.aftermath(isSettled);
    throw await withTrueState(error, {
      urn: operation.urn,
      before: resource.state,
      subjects: [{ name: "", type: kind, resource, operation, aftermath }],
      stateOf: ([found]) => found?.after,
      describe: (state) => kind.describe(state),
    });
  }
}

export function standalone(kind: Deployable): Resource {
  const catchUp = async (
    inputs: Properties,
    state: Properties | undefined,
    operation: Operation,
  ): Promise<Properties | undefined> => state && kind.catchUp?.({ id: operation.id ?? "", inputs, state }, operation);
  return {
    ...kind,
    async diff(inputs, state, ignored, operation) {
      const difference = kind.diff(inputs, state, ignored, operation);
      const isBehind = !difference.replacedBy?.length && (await catchUp(inputs, state, operation));
      return isBehind ? { ...difference, changes: [...difference.changes, UNSETTLED] } : difference;
    },
    async preview(inputs, state, operation) {
      const actual = (await catchUp(inputs, state, operation)) ?? state;
      await kind.lookAhead?.({ inputs, state: actual }, operation);
      return kind.preview(inputs, actual, operation);
    },
    apply: (resource, operation) =>
      withLock(kind.lockOf?.(resource.inputs, operation), operation, (tenure) =>
        releaseAlone(kind, resource, operation, tenure),
      ),
  };
}
