import { setMaxListeners } from "node:events";
import { messageOf } from "../common/errors";
import { all } from "../common/parallel";
import { during, type Step } from "../common/step";
import type { Standing, Target } from "../common/target";
import { diagnose, settleLimit, stepOf, type Member } from "./member";
import { comesAfter, comesBefore, inTurn } from "./order";
import type { ReleaseSettings } from "./schema";

type Work = (target: Target, step: Step) => Promise<void>;

const revert: Work = (target, step) => during(step.report, "rolling back", () => target.rollBack(step));

const confirm: Work = async (target, step) => {
  await target.awaitHealth(step);
  await target.confirmRollback(step);
};

const revertAndConfirm: Work = async (target, step) => {
  await revert(target, step);
  await confirm(target, step);
};

/**
 * Reverts the members last to first, and tries them all before it throws. One that comes after another may be
 * unable to run until that one is back too, so its health is judged at the end. Any that failed then gets a second try.
 */
export async function rollBack(members: readonly Member[], settings: ReleaseSettings): Promise<void> {
  const failures = new Map<Member, unknown>();
  const attempt = (member: Member, work: Work): Promise<void> =>
    stepOf(member, settleLimit(member, settings), work).then(
      () => void failures.delete(member),
      (error: unknown) => void failures.set(member, error),
    );
  const isDependant = (member: Member): boolean => members.some((other) => comesAfter(member, other));

  await all(
    members,
    inTurn(members, comesBefore, (member) => attempt(member, isDependant(member) ? revert : revertAndConfirm)),
  );
  await all(
    members,
    inTurn(members, comesAfter, async (member) => {
      if (isDependant(member) && !failures.has(member)) await attempt(member, confirm);
      if (failures.has(member) && members.length > 1) await attempt(member, revertAndConfirm);
    }),
  );
  await all(failures, async ([member, error]) => {
    throw new Error(messageOf(error) + (await diagnose(member)), { cause: error });
  });
}

/** Runs `work`, which calls `announce` once a rollback is certain. See `Target.expectRollback`. */
export async function expectingRollback<T>(
  members: readonly Member[],
  work: (announce: () => void, until: AbortSignal) => Promise<T>,
): Promise<T> {
  const over = new AbortController();
  setMaxListeners(0, over.signal);
  const unaware = [...members];
  try {
    return await work(
      () => unaware.splice(0).forEach(({ target }) => target.expectRollback?.(over.signal)),
      over.signal,
    );
  } finally {
    over.abort();
  }
}

function outcomeOf(standing: Standing | undefined): string {
  if (!standing) return "not touched";
  if (standing.held) return 'the held upgrade runs and is healthy; finish: "rollback" undoes that too';
  if (!standing.deployed) return "what was started is removed; volumes are kept";
  return standing.isAiling
    ? "the previous revision is back, though it was not healthy before either"
    : "the previous revision runs and is healthy";
}

/** Says where a complete rollback has left each member. `before` gives nothing for one whose upgrade never began. */
export function describeRollback(members: readonly Member[], before: (member: Member) => Standing | undefined): string {
  const outcomes = members.map(
    (member) => `${member.name === "" ? " " : `\n  ${member.name}: `}${outcomeOf(before(member))}`,
  );
  return `The rollback succeeded:${outcomes.join("")}.`;
}
