// The parts of a removal that are the same for every kind.
import type { Step } from "../common/step";
import { pruneBrought } from "../docker/keep";
import { removeOthers } from "../host/files";
import type { Host } from "../host/host";
import { sh, type Script } from "../host/script";
import type { Storage } from "./footprint";
import type { RecordedSite } from "./site";

/** Gives those of the volumes or paths that no other deployment has, and warns of the rest. */
export type Sieve = (type: Storage["type"], locations: readonly string[]) => Promise<string[]>;

/** Given where a removal is to delete the data, too. */
export type DataRemoval = (host: Host) => Promise<Sieve>;

/** Where a stack and a container share a folder, neither knows which stored files the other needs. */
export function pruneStore(directory: string, kept: readonly string[], otherRecord: string): Script {
  return sh`[ -e ${`${directory}/${otherRecord}`} ] || { ${removeOthers(`${directory}/store`, kept)}; }`;
}

/** Call it once the containers and the tags that keep their images are gone. */
export async function removeBroughtImages(
  { host, record }: Pick<RecordedSite, "host" | "record">,
  step: Step,
): Promise<void> {
  await pruneBrought(host, { ...record, pending: { phase: "finishing", revisions: [] } }, [], step);
}
