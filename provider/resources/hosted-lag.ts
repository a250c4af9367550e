// A run that is killed stores no state. So a diff reads the host's record, or a program that is as it was before that
// run would find nothing to do.
import { messageOf } from "../common/errors";
import { pick, type Properties } from "../common/json";
import { currentOf, phaseOf } from "../common/record";
import { orGiveUp, runStep, type Step } from "../common/step";
import { hasUnknown } from "../common/unknown";
import type { Observation } from "../docker/observation";
import type { RecordedSite } from "../hosted/site";
import { SETTING_KEYS, stateOf, type Inputs, type Shape, type State } from "./hosted-state";
import type { Operation, Stored } from "./resource";

/** A preview may run where no host can be reached. */
const LOOK = { seconds: 15 };

export function glance<T>({ report, run }: Operation, look: (step: Step) => Promise<T>): Promise<T> {
  return runStep({ report, signal: run.signal }, LOOK, (step) => orGiveUp(look(step), step.signal));
}

interface Observable<Model, Site> extends Shape<Model> {
  open(inputs: Inputs, operation: Operation, step: Step): Promise<Site>;
  observe(site: Site, step: Step): Promise<Observation<Model>>;
}

function lagOf({ record, traces, undone, isRecorded }: Omit<RecordedSite, "save">, state: State): string | undefined {
  const revision = currentOf(record)?.number ?? 0;
  if (undone?.isComplete) return "has undone an upgrade that was left unfinished";
  if (record.pending || traces.isLocked || traces.hasUndo) {
    return "has a release that is under way, or that was cut short";
  }
  if (!isRecorded) return state.revision > 0 ? "has no record of this deployment" : undefined;
  if (revision !== state.revision) return `is at revision ${revision}, and the state at ${state.revision}`;
  return (phaseOf(record) === "held") === (state.phase === "held") ? undefined : `has ${phaseOf(record)} the upgrade`;
}

/** Once a run, and only in one that has checked the resource: a refresh has just read it. */
export async function catchUp<Model, Site extends Omit<RecordedSite, "save">>(
  kind: Observable<Model, Site>,
  resource: Stored,
  operation: Operation,
): Promise<Properties | undefined> {
  const [inputs, state] = [resource.inputs as Inputs, resource.state as State];
  const { run, report, urn } = operation;
  const isKnown =
    !hasUnknown(pick(inputs, ["host", "directory", kind.nameKey])) && inputs.directory === state.directory;
  if (!run.lags.has(urn) || !isKnown || state.phase === "interrupted") return undefined;
  const look = async (step: Step): Promise<Properties | undefined> => {
    const site = await kind.open(inputs, operation, step);
    const lag = site.record.owner === urn || site.record.instance === resource.id ? lagOf(site, state) : undefined;
    if (lag === undefined) return undefined;
    report.warn(`${site.host.name} ${lag}. The plan starts from what runs there.`);
    return { ...stateOf(kind, inputs, await kind.observe(site, step)), ...pick(state, SETTING_KEYS) };
  };
  const actual =
    run.lags.get(urn) ??
    glance(operation, look).catch((error: unknown) => {
      report.warn(`The plan starts from Pulumi's state, as the host's record cannot be read: ${messageOf(error)}`);
      return undefined;
    });
  run.lags.set(urn, actual);
  const found = await actual;
  // It may hold secrets that only the host's record had.
  operation.secrets.addFoundIn(found);
  return found;
}
