// What follows a failed release: a state that is true, and last words that say what leads on and what serves.
import { PartialFailure } from "../common/errors";
import { same, type Properties } from "../common/json";
import { all } from "../common/parallel";
import { orGiveUp, runStep } from "../common/step";
import { section } from "../common/text";
import { ReleaseFailure, RolledBack, Unsettled } from "../release/machine";
import { DIAGNOSIS } from "../release/member";
import type { Deployable, Participant } from "./deployable";
import type { Applied, Operation } from "./resource";
import { describeServing, describeWayOut, type Sighting } from "./verdict";

/** A resource that deploys alone, with an empty name, or one member of a `Release`. */
export interface Subject {
  readonly name: string;
  readonly type: Deployable;
  readonly resource: Applied;
  readonly operation: Operation;
}

/** It never throws, and runs despite a cancel. */
export async function sight({ name, type, resource, operation }: Subject): Promise<Sighting> {
  const stored = { ...resource, state: resource.state ?? resource.inputs };
  const seen = await runStep({ report: operation.report }, DIAGNOSIS, (step) =>
    orGiveUp(type.recall(stored, operation, step), step.signal),
  ).catch(() => undefined);
  return { name, seen };
}

export function isUndecided(state: Properties | undefined): boolean {
  return state?.phase === "held" || state?.phase === "interrupted";
}

/** After `finish: "rollback"` has gone through. Each subject has the state that it has left. */
export async function reportRolledBack(subjects: readonly Subject[], { report }: Operation): Promise<void> {
  report.info((await all(subjects, sight)).map((each) => describeServing(each, true)).join("\n"));
}

/** `otherwise` leads on where nothing is left open. The lock is this run's own, and is about to go. */
export function describeEnding(
  urn: string,
  sightings: readonly Sighting[],
  rolledBack: readonly string[],
  otherwise: readonly string[],
): string {
  const unlocked = sightings.map(({ name, seen }) => ({
    name,
    seen: seen?.traces ? { ...seen, traces: { ...seen.traces, isLocked: false } } : seen,
  }));
  const wayOut = describeWayOut(urn, unlocked);
  const serving = sightings.map((each) => describeServing(each, rolledBack.includes(each.name)));
  return [...(wayOut.length > 0 ? wayOut : otherwise), ...serving].join("\n");
}

export interface Failed<Each extends Subject> {
  readonly urn: string;
  readonly before: Properties | undefined;
  readonly subjects: readonly Each[];
  /** The resource's state, from what each subject's `aftermath` gave. */
  stateOf(found: readonly { subject: Each; after?: Properties }[], isSettled: boolean): Properties | undefined;
  readonly describe: Deployable["describe"];
}

/** Gives the error that leaves Pulumi's state true. After a plain one, Pulumi keeps the state that it had. */
export async function withTrueState<Each extends Subject & Pick<Participant, "aftermath">>(
  error: unknown,
  failed: Failed<Each>,
): Promise<unknown> {
  if (!(error instanceof ReleaseFailure)) return error;
  const isSettled = error instanceof RolledBack;
  const hasMoved = isSettled || error instanceof Unsettled;
  const found = await all(failed.subjects, async (subject) => {
    // A host is read beside its aftermath, so that a silent one is waited for once. A server is read through its state.
    const onHost = subject.type.lockOf && sight(subject);
    const after = hasMoved ? await subject.aftermath(isSettled) : undefined;
    const resource = { ...subject.resource, state: after ?? subject.resource.state };
    return { subject, after, sighting: await (onHost ?? sight({ ...subject, resource })) };
  });
  const after = hasMoved ? failed.stateOf(found, isSettled) : undefined;
  const sightings = found.map(({ sighting }) => sighting);
  const running = after && !isSettled ? section("What runs now:", failed.describe(after).join("\n")) : "";
  const ending = describeEnding(failed.urn, sightings, error.rolledBack, ["`pulumi up` tries again."]);
  error.message += `${running}\n${ending}`;
  const isAsBefore = after === undefined || (isSettled && same(after, failed.before));
  return isAsBefore ? error : new PartialFailure(error.message, after);
}
