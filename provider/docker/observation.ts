import { lastFinished } from "../common/history";
import { currentOf, phaseOf, type HostRecord, type Numbered } from "../common/record";
import type { Endpoint } from "./endpoints";

/** What is true of a deployment on a host, by its record and its containers. */
export interface Observation<Model> {
  readonly phase: "finished" | "held" | "interrupted";
  /** 0 while no revision has been finished or held. */
  readonly revision: number;
  readonly finishedRevision?: number;
  /** What is finished is an earlier revision that `berth rollback` brought back. */
  readonly returned?: boolean;
  readonly model?: Model;
  /** What the rollback of a held upgrade returns to. */
  readonly previous?: Model;
  readonly drift: Record<string, string>;
  readonly endpoints: Endpoint[];
  /** The model is installed, and the container is still an earlier one's. */
  readonly awaitsRestart?: boolean;
}

/** The part that the record alone tells. */
export function recordedIn<Revision extends Numbered & { readonly model: unknown }>(
  record: HostRecord<Revision>,
): Omit<Observation<Revision["model"]>, "drift" | "endpoints"> {
  const current = currentOf(record);
  return {
    phase: phaseOf(record),
    revision: current?.number ?? 0,
    finishedRevision: lastFinished(record),
    returned: record.finished?.returned && true,
    model: current?.model,
    previous: record.held && record.finished?.model,
  };
}
