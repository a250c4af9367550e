// What Rancher and Kubernetes each provide, so that planning, recovery and state are written once for both.
import type { Fault } from "../common/errors";
import type { Step } from "../common/step";
import type { Mark, Restore } from "./mark";
import type { Edit, Spec } from "./spec";

/** How a service is upgraded. Each platform has its own keys. */
export interface Options {
  readonly batchSize?: number;
  readonly intervalMillis?: number;
  readonly startFirst?: boolean;
  readonly container?: string;
}

export interface Order {
  readonly edits: readonly Edit[];
  readonly mark: Mark;
  readonly options: Options;
  readonly isSecret: (text: string) => boolean;
}

/** A service as it was last read. */
export interface View {
  readonly spec: Spec;
  /** Changes with every upgrade and rollback, whoever makes it. */
  readonly version: string;
  /** In the platform's words. */
  readonly status: string;
  readonly isHealthy: boolean;
  readonly isStopped: boolean;
  readonly mark?: Mark;
  /** What the mark's release has begun, and neither finished nor rolled back. */
  readonly unfinished?: "upgrade" | "creation";
  /** An upgrade that the mark does not account for is under way, or waits for a verdict. */
  readonly isUpgradedByHand: boolean;
  /** The mark's upgrade is being finished. */
  readonly isFinishing: boolean;
}

/** A Rancher service or a Deployment. Each method that writes reads first, and so can be repeated. */
export interface Workload {
  readonly view: View;
  refresh(step: Step): Promise<void>;
  upgrade(order: Order, step: Step): Promise<void>;
  /** Reads, and says what is still awaited. Throws when waiting cannot help. */
  progress(step: Step): Promise<string | undefined>;
  /** Reads, and says what has gone wrong since it was healthy. */
  relapse(step: Step): Promise<string | undefined>;
  diagnose(step: Step): Promise<string>;
  /** The image of each container or pod that runs. The spec tells only what was last asked for. */
  running(step: Step): Promise<string[]>;
  /** Finishes what `owner` has begun. */
  finish(owner: string, step: Step): Promise<void>;
  /** Waits for a finish to end. */
  awaitFinish(step: Step): Promise<void>;
  /** Undoes what `owner` has begun. */
  rollBack(owner: string, restore: Restore, step: Step): Promise<void>;
  confirmRollback(owner: string, step: Step): Promise<void>;
  /** Ends someone else's upgrade. */
  overrule(verdict: "finish" | "rollback", step: Step): Promise<void>;
  remove(step: Step): Promise<void>;
}

/** A Rancher stack or a Kubernetes namespace, which need not exist yet. */
export interface Group {
  /** For messages: `stack shop in environment Default`. */
  readonly label: string;
  /** The same for every way to name it. */
  readonly address: string;
  /** Says that the group is missing, if it is. */
  absence(step: Step): Promise<Fault | undefined>;
  /** Gives nothing if they may not be listed. */
  names(step: Step): Promise<string[] | undefined>;
  /** What Berth must say before it advises to create a service. */
  readonly caveat?: string;
  /** Refuses a name that belongs to something which Berth cannot upgrade, and which `find` does not see. */
  clash?(name: string, step: Step): Promise<string | undefined>;
  find(name: string, options: Options, step: Step): Promise<Workload | undefined>;
  /** The platform's reasons to refuse the edits, with paths from the service. Without `live` they create it. */
  objections(name: string, edits: readonly Edit[], options: Options, live: Workload | undefined): Fault[];
  /** Has the server judge the order without carrying it out, where it can. */
  rehearse(name: string, order: Order, live: Workload | undefined, step: Step): Promise<void>;
  /** Creates the group too, if it is missing. */
  create(name: string, order: Order, step: Step): Promise<Workload>;
  /** Removes the group if Berth created it and nothing is left in it. */
  removeIfVacant(step: Step): Promise<void>;
}
