import type { Secrets } from "../common/secrets";
import type { Step } from "../common/step";
import type { Container } from "./containers";
import { endpointsOf, type Endpoint } from "./endpoints";
import type { Model } from "./model";
import { driftOf } from "./plan";
import { currentOf, revisionsOf } from "./record";
import type { Site } from "./site";

/** What is true of a stack, by its record and its containers. */
export interface Observation {
  readonly phase: "finished" | "held" | "interrupted";
  /** 0 while no revision has been finished or held. */
  readonly revision: number;
  readonly model?: Model;
  /** What the rollback of a held upgrade returns to. */
  readonly previous?: Model;
  readonly drift: Record<string, string>;
  readonly endpoints: Endpoint[];
}

/** Models and logs from the host may hold secrets that the program has since replaced. */
export function learnSecrets(site: Site, secrets: Secrets): void {
  for (const secret of revisionsOf(site.record).flatMap((revision) => revision.secrets)) secrets.add(secret);
}

export async function observe(site: Site, step: Step, known?: readonly Container[]): Promise<Observation> {
  const [containers, address] = await Promise.all([known ?? site.containers(step), site.host.address()]);
  const { record } = site;
  const current = currentOf(record);
  return {
    phase: record.pending ? "interrupted" : record.held ? "held" : "finished",
    revision: current?.number ?? 0,
    model: current?.model,
    previous: record.held && record.finished?.model,
    drift: driftOf(current, containers, record),
    endpoints: endpointsOf(containers, address),
  };
}
