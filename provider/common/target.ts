import type { Step } from "./step";

/** Where a release stands, by the target's own record. */
export interface Standing {
  /** A step that an earlier run began and did not complete. */
  readonly interrupted?: "upgrade" | "finish";
  /** An upgrade is live, with its rollback kept. */
  readonly held: boolean;
  /** The id of a held release whose rollback has begun here. */
  readonly abandoned?: string;
  /** The held upgrade must end before the wanted one can start, as the target keeps only one rollback. */
  readonly isHoldInTheWay?: boolean;
  /** Some revision has been finished or held. */
  readonly deployed: boolean;
  /** What is deployed is known to be unhealthy, so a rollback cannot promise health. */
  readonly isAiling?: boolean;
  /** The ids of releases, by how far they came here. One that has begun to roll back is in no list. */
  readonly releases: Record<"pending" | "held" | "finished", readonly string[]>;
}

/**
 * What the release state machine needs from a kind of deployment. A target records each step on the
 * host before taking it, and every method can be repeated after a crash.
 */
export interface Target {
  /** This run's upgrade has not come to its first change, so there is nothing to roll back. */
  readonly isUntouched?: boolean;
  inspect(step: Step): Promise<Standing>;
  /** Pulls, builds, transfers and validates; touches nothing that runs. Says whether the revision is a new one. */
  stage(step: Step): Promise<boolean>;
  /** Drops what `stage` left behind. */
  unstage(step: Step): Promise<void>;
  /** Records the id, which all members of a release share, with the upgrade. Its verdict comes by `verdictBy`. */
  upgrade(step: Step, release: string, verdictBy?: Date): Promise<void>;
  /** Takes up the pending or held upgrade of an earlier run, in place of `stage` and `upgrade`. */
  resume(step: Step): Promise<void>;
  /** Waits for what `upgrade` or `rollBack` started. */
  awaitHealth(step: Step): Promise<void>;
  /** Throws if something has failed since `awaitHealth`. */
  assertHealthy(step: Step): Promise<void>;
  /** Logs and health output that explain a failure. */
  diagnose(step: Step): Promise<string>;
  /** Throws if it could not be held or finished now. All members are asked before the first is. */
  prepare(step: Step): Promise<void>;
  hold(step: Step): Promise<void>;
  /** The commit point: from here on, recovery goes forward. */
  finish(step: Step): Promise<void>;
  /** Removes what only the rollback needed. */
  cleanUp(step: Step): Promise<void>;
  /** Gives up the held upgrade, so that `rollBack` returns to the last finished revision. */
  abandonHeld(step: Step): Promise<void>;
  /** Until the signal aborts, the verdict is a rollback. A host may then complete it the moment that the deployer dies. */
  expectRollback?(until: AbortSignal): void;
  rollBack(step: Step): Promise<void>;
  /** Records that the rollback is complete and healthy. */
  confirmRollback(step: Step): Promise<void>;
}

const nothing = (): Promise<void> => Promise.resolve();

/** For a resource that names nothing to deploy. */
export const NO_TARGET: Target = {
  inspect: () => Promise.resolve({ held: false, deployed: true, releases: { pending: [], held: [], finished: [] } }),
  stage: () => Promise.resolve(false),
  diagnose: () => Promise.resolve(""),
  unstage: nothing,
  upgrade: nothing,
  resume: nothing,
  awaitHealth: nothing,
  assertHealthy: nothing,
  prepare: nothing,
  hold: nothing,
  finish: nothing,
  cleanUp: nothing,
  abandonHeld: nothing,
  rollBack: nothing,
  confirmRollback: nothing,
};
