// The dry run: what `up` would do to the services as the check has just read them.
import type { Properties } from "../common/json";
import { UNKNOWN } from "../common/unknown";
import { HOLD_IN_THE_WAY } from "../release/machine";
import { Book } from "../workload/book";
import { describeEdits } from "../workload/describe";

import { learnLiveSecrets, type Survey } from "../workload/survey";
import { refusalOf } from "../workload/target";
import { assertSomethingToRollBack, warnIfNothingHeld } from "./finish";
import { STATE_FORMAT, type Operation } from "./resource";
import { requestOf } from "./workloads-check";
import { memoryOf, retiringOf, type Inputs, type ListKey, type State } from "./workloads-state";

function endOfOpenChanges({ finish }: Inputs, state: State | undefined): string[] {
  return Object.entries(state?.open ?? {}).flatMap(([name, { phase, kind }]) => {
    if (phase !== "held") return [`completes the interrupted release of ${name}, or rolls it back`];
    if (finish === "rollback") return [`${kind === "creation" ? "removes" : "rolls back"} ${name}`];
    return finish === "hold" ? [] : [`finishes the held change of ${name}`];
  });
}

function planOf(
  inputs: Inputs,
  state: State | undefined,
  listKey: ListKey,
  live: Survey | undefined,
  operation: Operation,
): string[] {
  const { report, urn } = operation;
  const book = live && new Book(live, requestOf(inputs, listKey), memoryOf(state, listKey, urn));
  const lines = Object.keys(inputs[listKey] ?? {}).flatMap((name) => {
    const [edits, foreign] = [book?.editsOf(name) ?? [], book?.foreignUpgradeOf(name)];
    if (foreign !== undefined && inputs.pendingUpgrade === "refuse") {
      report.warn(`\`up\` will refuse: ${refusalOf(name, foreign)}`);
    }
    if (edits.length > 0 && inputs.finish === "hold" && book?.changeOf(name)?.phase === "held") {
      report.warn(`\`up\` will refuse to change ${name}. ${HOLD_IN_THE_WAY}`);
    }
    const verdict = { refuse: undefined, finish: "finishes", rollback: "rolls back" }[inputs.pendingUpgrade];
    const first = foreign !== undefined && verdict ? [`first ${verdict} ${foreign} on ${name}`] : [];
    return [...first, ...describeEdits(name, edits, live?.workloads.has(name) === true)];
  });
  const when = inputs.finish === "hold" ? " at the finish" : "";
  return [...lines, ...retiringOf(inputs, state, listKey).map((name) => `removes ${name}${when}`)];
}

export function previewWorkloads(
  inputs: Inputs,
  state: State | undefined,
  listKey: ListKey,
  operation: Operation,
): Properties {
  const { run, urn, report, secrets, member } = operation;
  assertSomethingToRollBack(inputs, state);
  if (typeof inputs[listKey] === "string") {
    report.info("The plan depends on values that are not known before `up`.");
    return { ...inputs, phase: UNKNOWN, finishedRevision: UNKNOWN };
  }
  if (member === undefined) warnIfNothingHeld(inputs, state, report);
  const live = run.surveys.get(urn);
  if (live) learnLiveSecrets(live, [inputs[listKey] ?? {}, state?.[listKey] ?? {}], secrets);
  const lines = [
    ...endOfOpenChanges(inputs, state),
    ...(inputs.finish === "rollback" ? [] : planOf(inputs, state, listKey, live, operation)),
  ];
  report.info(lines.join("\n") || "restarts nothing");
  return {
    ...inputs,
    format: STATE_FORMAT,
    finishedRevision: ["hold", "rollback"].includes(inputs.finish) ? state?.finishedRevision : UNKNOWN,
    phase: UNKNOWN,
    ...(inputs.finish === "rollback" && { [listKey]: UNKNOWN }),
  };
}
