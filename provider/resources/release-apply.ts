import { messageOf, PartialFailure } from "../common/errors";
import { same, type Properties } from "../common/json";
import { all, named } from "../common/parallel";
import { indent } from "../common/text";
import { Release, Unsettled } from "../release/machine";
import type { Member } from "../release/member";
import { ancestorsOf, inTurn } from "../release/order";
import { observeResult, type Participant } from "./deployable";
import { isUndecided, reportRolledBack, sight, withTrueState, type Subject } from "./ending";
import { assertSomethingToRollBack } from "./finish";
import { withLocks, type Tenure } from "./locking";
import { runPreflight } from "./preflight";
import { bystandersOf } from "./release-bystanders";
import { kindOf, type Entry, type Inputs, type Part, type State } from "./release-members";
import { checkForget, pairParts, storedEntries } from "./release-pairing";
import { stateOf } from "./release-state";
import type { Applied, Operation } from "./resource";
import { describeServing } from "./verdict";

type Entries = (readonly [Part, Entry])[];
/** A bystander has no participant, and keeps its state. */
type Cast = ReadonlyMap<Part, Participant | undefined>;

const FORGET = "To leave a dropped member as it is, name it in forget.";

/**
 * With the members in between too, so that the order holds among any few of them. The entries of dropped members are
 * from earlier releases, and count only where they make no cycle.
 */
function orderOf(part: Part, parts: readonly Part[]): string[] {
  if (part.wanted) {
    return ancestorsOf(
      part,
      parts.filter(({ wanted }) => wanted),
    );
  }
  const leadsBack = (name: string): boolean =>
    [name, ...ancestorsOf({ name, after: [name] }, parts)].includes(part.name);
  return ancestorsOf(part, parts).filter((name) => !leadsBack(name));
}

/** Removes the members last to first. One that fails keeps those that it comes after. */
export async function removeParts(id: string, parts: readonly Part[], removed = new Set<Part>()): Promise<void> {
  const orders = new Map(parts.map((part) => [part, new Set(orderOf(part, parts))]));
  const waitsFor = (part: Part, other: Part): boolean => orders.get(other)?.has(part.name) === true;
  const remove = async (part: Part): Promise<void> => {
    const { inputs, state = {}, ...resource } = part.resource(id);
    await named(part.name, () => part.type.remove({ ...resource, inputs, state }, part.operation));
    removed.add(part);
  };
  await all(parts, inTurn(parts, waitsFor, remove));
}

function blame(part: Part, error: unknown): Error {
  return new Error(`${part.name}: ${messageOf(error)}${part.wanted ? "" : `\n${FORGET}`}`, { cause: error });
}

async function enlist(
  id: string,
  parts: readonly Part[],
  bystanders: readonly Part[],
  tenureOf: (part: Part) => Tenure,
): Promise<Cast> {
  const awaited = new Set(parts.flatMap(({ wanted }) => wanted?.after ?? []));
  const enlisted = await all(parts, async (part) => {
    if (bystanders.includes(part)) return [part, undefined] as const;
    const role = { ...tenureOf(part), isLeaving: !part.wanted, isAwaited: awaited.has(part.name) };
    try {
      return [part, await part.type.enlist(part.resource(id), part.operation, role)] as const;
    } catch (error) {
      throw blame(part, error);
    }
  });
  return new Map<Part, Participant | undefined>(enlisted);
}

function memberOf(part: Part, { target, host }: Participant, release: Inputs, after: string[]): Member {
  const { name, wanted, operation } = part;
  const { verify = [], timeoutSeconds = release.timeoutSeconds } = wanted ?? {};
  return { name, after, verify, timeoutSeconds, target, host, report: operation.report, isLeaving: !wanted };
}

function describe(parts: readonly Part[], state: Properties): string[] {
  return storedEntries(state as State).flatMap(([name, entry]) => {
    const kind = kindOf(entry);
    const lines = parts.find((part) => part.kind === kind)?.type.describe(entry[kind] ?? {}) ?? [];
    return [`${name}:`, ...(lines.length > 0 ? lines : ["nothing"]).map(indent)];
  });
}

function keptState({ state = {}, operation }: Part): Properties {
  operation.secrets.addFoundIn(state);
  return state;
}

function subjectOf(id: string, part: Part, entry?: Entry): Subject {
  const resource = { ...part.resource(id), ...(entry && { state: entry[part.kind] }) };
  return { name: part.name, type: part.type, resource, operation: part.operation };
}

function stateAfterFailure(
  found: readonly { part: Part; after?: Properties }[],
  inputs: Inputs,
  state: State | undefined,
  isSettled: boolean,
): State | undefined {
  if (isSettled && found.every(({ part, after }) => same(after, part.state))) return state;
  const entries = found.flatMap(({ part, after }): Entries => {
    if (!after || (!part.stored && part.type.isEmpty(after))) return [];
    return [[part, part.entryWith(after, isSettled ? part.stored : part.entry)]];
  });
  return stateOf(
    isSettled ? (state ?? inputs) : inputs,
    entries,
    state?.phase === "held" && state.retiring ? "held" : "finished",
  );
}

/** The members that the program has dropped go once the others are finished. */
async function retire(id: string, inputs: Inputs, entries: Entries): Promise<State> {
  const removed = new Set<Part>();
  const remaining = (): Entries => entries.filter(([part]) => !removed.has(part));
  try {
    await removeParts(
      id,
      entries.map(([part]) => part).filter(({ wanted }) => !wanted),
      removed,
    );
    return stateOf(inputs, remaining(), "finished");
  } catch (error) {
    const message = `The release is finished, but a dropped member was not removed: ${messageOf(error)}`;
    const serving = await all(remaining(), async (each) => describeServing(await sight(subjectOf(id, ...each))));
    throw new PartialFailure(
      [message, `The next \`pulumi up\` tries again. ${FORGET}`, ...serving].join("\n"),
      stateOf(inputs, remaining(), "finished"),
    );
  }
}

/** Gives each member's entry, and whether the release is held. */
async function runRelease(
  participants: Cast,
  resource: Applied,
  { run, report, urn }: Operation,
): Promise<{ entries: Entries; isHeld: boolean }> {
  const [inputs, state] = [resource.inputs as Inputs, resource.state as State | undefined];
  const parts = [...participants.keys()];
  const members = [...participants].flatMap(([part, participant]) =>
    participant ? [memberOf(part, participant, inputs, orderOf(part, parts))] : [],
  );
  const hosts = { deployer: run.hosts.local, host: members.find(({ host, isLeaving }) => host && !isLeaving)?.host };
  try {
    const isHeld = await new Release(members, { settings: inputs, hosts, report, signal: run.signal }).run();
    const observed = await all(participants, async ([part, participant]) => {
      return [part, participant ? await observeResult(participant, part.operation) : keptState(part)] as const;
    }).catch((error: unknown) => {
      throw new Unsettled(messageOf(error), { cause: error });
    });
    return { isHeld, entries: observed.map(([part, after]) => [part, part.entryWith(after)] as const) };
  } catch (error) {
    const subjects = [...participants].map(([part, participant]) => ({
      ...subjectOf(resource.id, part),
      part,
      aftermath: (isSettled: boolean) => participant?.aftermath(isSettled) ?? Promise.resolve(keptState(part)),
    }));
    throw await withTrueState(error, {
      urn,
      before: state,
      subjects,
      stateOf: (found, isSettled) =>
        stateAfterFailure(
          found.map(({ subject, after }) => ({ part: subject.part, after })),
          inputs,
          state,
          isSettled,
        ),
      describe: (after) => describe(parts, after),
    });
  }
}

export async function applyRelease(resource: Applied, operation: Operation): Promise<State> {
  const { id, oldInputs } = resource;
  const [inputs, state] = [resource.inputs as Inputs, resource.state as State | undefined];
  const { run, report } = operation;
  assertSomethingToRollBack(inputs, state);
  const isRollback = inputs.finish === "rollback";
  const paired = await pairParts(inputs, state, operation, oldInputs);
  checkForget(inputs, state, paired, report);
  const parts = paired.filter(({ stored }) => stored !== undefined || !isRollback);
  // No failing test may stand in the way of a rollback.
  const problem = isRollback ? undefined : await runPreflight(inputs.preflight ?? [], run, report);
  if (problem !== undefined) throw new Error(`${problem}\nNothing was deployed.`);
  const contender = { placeOf: (part: Part) => part.type.lockOf?.(part.inputs, part.operation), blame };
  const bystanders = await bystandersOf(parts, inputs, state);
  const involved = parts.filter((part) => !bystanders.includes(part));
  const { entries, isHeld } = await withLocks(involved, contender, operation, async (tenureOf) =>
    runRelease(await enlist(id, parts, bystanders, tenureOf), resource, operation),
  );
  const result =
    isHeld || isRollback
      ? stateOf(
          inputs,
          entries.filter(([{ wanted, type, kind }, entry]) => wanted || !type.isEmpty(entry[kind] ?? {})),
          isHeld ? "held" : "finished",
        )
      : await retire(id, inputs, entries);
  if (isRollback && isUndecided(state)) {
    await reportRolledBack(
      entries.map((each) => subjectOf(id, ...each)),
      operation,
    );
  }
  report.status(result.phase);
  return result;
}
