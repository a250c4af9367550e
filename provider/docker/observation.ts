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
