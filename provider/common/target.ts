import type { Step } from "./step";

/** Where a release stands, by the target's own record. */
export interface Standing {
  /** A step that an earlier run began and did not complete. */
  readonly interrupted?: "upgrade" | "finish";
  /** An upgrade is live, with its rollback kept. */
  readonly held: boolean;
  /** Some revision has been finished or held. */
  readonly deployed: boolean;
}

/**
 * What the release state machine needs from a kind of deployment. A target records each step on the
 * host before taking it, and every method can be repeated after a crash.
 */
export interface Target {
  inspect(step: Step): Promise<Standing>;
  /** Pulls, builds, transfers and validates; touches nothing that runs. Says whether the revision is a new one. */
  stage(step: Step): Promise<boolean>;
  /** Drops what `stage` left behind. */
  unstage(step: Step): Promise<void>;
  upgrade(step: Step): Promise<void>;
  /** Waits for what `upgrade` or `rollBack` started. */
  awaitHealth(step: Step): Promise<void>;
  /** Throws if something has failed since `awaitHealth`. */
  assertHealthy(step: Step): Promise<void>;
  /** Logs and health output that explain a failure. */
  diagnose(step: Step): Promise<string>;
  hold(step: Step): Promise<void>;
  /** The commit point: from here on, recovery goes forward. */
  finish(step: Step): Promise<void>;
  /** Removes what only the rollback needed. */
  cleanUp(step: Step): Promise<void>;
  /** Gives up the held upgrade, so that `rollBack` returns to the last finished revision. */
  abandonHeld(step: Step): Promise<void>;
  rollBack(step: Step): Promise<void>;
  /** Records that the rollback is complete and healthy. */
  confirmRollback(step: Step): Promise<void>;
}
