import { assertOwner, revisionsOf, type Claimant } from "../common/record";
import { DIRECTORY_LABEL } from "../docker/inspected";
import { isForeign, type Container } from "./containers";
import type { Site } from "./site";

/** Another user or `directory` would look for the record, and the data, in another folder. */
export function assertRecordedHere({ host, layout, projectName }: Site, containers: readonly Container[]): void {
  const elsewhere = containers
    .map(({ Config }) => Config.Labels?.[DIRECTORY_LABEL])
    .find((label) => label && label !== layout.directory);
  if (elsewhere === undefined) return;
  throw new Error(
    `directory: project ${projectName} on ${host.name} keeps its record and data in ${elsewhere}, not in ${layout.directory}. ` +
      `Set directory to "${elsewhere}", or choose another projectName.`,
  );
}

/** Throws unless the claimant may change the project. */
export function assertClaim(site: Site, containers: readonly Container[], claimant: Claimant, adopt: boolean): void {
  const { host, projectName, record } = site;
  const project = `project ${projectName} on ${host.name}`;
  assertRecordedHere(site, containers);
  const other = revisionsOf(record).find(({ model }) => model.projectName !== projectName);
  if (other) {
    throw new Error(
      `directory: ${site.layout.directory} on ${host.name} holds project ${other.model.projectName}. Give each stack a folder of its own.`,
    );
  }
  if (!site.isRecorded && containers.length > 0 && !adopt) {
    const whose = containers.some(isForeign)
      ? "that Berth did not deploy"
      : `whose record is gone from ${site.directory}`;
    throw new Error(
      `projectName: ${project} already has containers ${whose}. Set adopt: true to take them over, or choose another name.`,
    );
  }
  assertOwner(record, claimant, adopt, `projectName: ${project}`);
}
