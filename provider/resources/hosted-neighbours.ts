// The deployments on a host, of whatever kind, each with its footprint.
import { currentOf, revisionsOf } from "../common/record";
import type { Step } from "../common/step";
import { footprintOf as ofCompose } from "../compose/footprint";
import type { Model as StackModel } from "../compose/model";
import { footprintOf as ofUnit } from "../container/footprint";
import type { Revision as UnitRevision } from "../container/record";
import type { Host } from "../host/host";
import type { Footprint } from "../hosted/footprint";
import { pathsOf, type Neighbour, type RealPath } from "../hosted/ownership";
import { realPaths, surveyHost, type Recorded } from "../hosted/survey";
import { footprintOf as ofSwarm } from "../swarm/footprint";

export interface Resident extends Neighbour {
  readonly record?: Recorded["record"];
  /** Whether this is the footprint of the revision that runs. */
  readonly isCurrent?: boolean;
}

export interface Neighbourhood {
  readonly host: Host;
  /** A deployment in the middle of a release is listed once for each revision. */
  readonly residents: readonly Resident[];
  readonly environments: string;
  readonly real: RealPath;
}

function footprintIn({ file, place }: Recorded, revision: { readonly model: unknown }): Footprint {
  if (file !== "unit.json") return (file === "swarm.json" ? ofSwarm : ofCompose)(revision.model as StackModel, place);
  const { model, image } = revision as UnitRevision;
  return ofUnit(model, place, image);
}

function residentsOf(recorded: Recorded): Resident[] {
  const { record, place } = recorded;
  const { owner } = record;
  try {
    return revisionsOf(record).map((revision) => ({
      ...footprintIn(recorded, revision),
      owner,
      record,
      isCurrent: revision === currentOf(record),
    }));
  } catch {
    // Another's record that is damaged, or from a newer Berth, stops no deployment. Its folder is still its own.
    return [{ kind: "target", name: "", directory: place.directory, storage: [], owner }];
  }
}

export async function neighbourhoodOf(host: Host, own: Footprint, step: Step): Promise<Neighbourhood> {
  const near = [own.directory, own.dataDirectory ?? []].flat();
  const { environments, recorded, unrecorded } = await surveyHost(host, near, step);
  const residents: Resident[] = [
    ...recorded.flatMap(residentsOf),
    ...unrecorded.map((each) => ({ ...each, storage: [] })),
  ];
  const real = await realPaths(host, [environments, ...[own, ...residents].flatMap(pathsOf)], step);
  return { host, residents, environments, real };
}
