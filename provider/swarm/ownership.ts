import { assertOwner, currentOf, revisionsOf, type Claimant } from "../common/record";
import { LABELS, nameOf, type Cluster, type LiveService } from "./cluster";
import type { Site } from "./site";

function markOf(service: LiveService, label: "record" | "owner"): string | undefined {
  return service.Spec.Labels?.[LABELS[label]];
}

/** Ours, and those that the services had when they were adopted, which a rollback puts back. */
export function ownMarks({ marks, record }: Site): string[] {
  const adopted = revisionsOf(record).flatMap((revision) => Object.values(revision.adopted ?? {}));
  return [marks.record, ...adopted.flatMap(({ Labels }) => Labels?.[LABELS.record] ?? [])];
}

/** Where the record is that the services follow, if that is not this one. */
export function recordedElsewhere(site: Site, { services, nodes }: Cluster): string | undefined {
  const other = services.map((each) => markOf(each, "record")).find((mark) => mark && !ownMarks(site).includes(mark));
  if (other === undefined) return undefined;
  const [id, directory] = other.split(/:(.*)/s);
  const manager = nodes.find(({ ID }) => ID === id);
  return `${directory} on ${manager ? nameOf(manager) : "a manager that has left"}`;
}

/** Whether the services are the record's to remove. Those that were adopted, and never deployed since, may be another's. */
export function isTakenOver(site: Site, cluster: Cluster): boolean {
  const isOurs = (service: LiveService): boolean => markOf(service, "record") === site.marks.record;
  if (recordedElsewhere(site, cluster) !== undefined) return true;
  return !site.isRecorded && !cluster.services.every(isOurs);
}

/** Whether what runs must be recorded before the first change. */
export function needsAdoption(site: Site, cluster: Cluster): boolean {
  if (cluster.services.length === 0) return false;
  const isAsAdopted = currentOf(site.record)?.adopted !== undefined && site.record.finished?.release === undefined;
  return !site.isRecorded || recordedElsewhere(site, cluster) !== undefined || (isAsAdopted && !site.record.pending);
}

/** Throws unless the claimant may change the stack. */
export function assertClaim(site: Site, cluster: Cluster, claimant: Claimant, adopt: boolean): void {
  const { host, projectName, record, marks, directory } = site;
  const stack = `projectName: stack ${projectName} on ${host.name}`;
  const other = revisionsOf(record).find(({ model }) => model.projectName !== projectName);
  if (other) {
    throw new Error(
      `directory: ${directory} on ${host.name} holds stack ${other.model.projectName}. Give each stack a folder of its own.`,
    );
  }
  const owner = cluster.services.map((each) => markOf(each, "owner")).find((mark) => mark && mark !== marks.owner);
  if (owner !== undefined && (!site.isRecorded || recordedElsewhere(site, cluster) !== undefined)) {
    throw new Error(`${stack} belongs to the Pulumi stack ${owner}. Choose another name.`);
  }
  const elsewhere = recordedElsewhere(site, cluster);
  if (elsewhere !== undefined && !adopt) {
    throw new Error(
      `${stack} has its record in ${elsewhere}. Deploy through that, or set adopt: true to move it here.`,
    );
  }
  if (!site.isRecorded && cluster.services.length > 0 && !adopt) {
    const whose = isTakenOver(site, cluster) ? "that Berth did not deploy" : `whose record is gone from ${directory}`;
    throw new Error(
      `${stack} already has services ${whose}. Set adopt: true to take them over, or choose another name.`,
    );
  }
  assertOwner(record, claimant, adopt, stack);
}
