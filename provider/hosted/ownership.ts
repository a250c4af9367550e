// Decides whether a deployment may have a folder, a project's name or a unit, and what its removal must spare.
import { liesIn, overlaps } from "../docker/permission-schema";
import { hasProject, isSameKindAndName, nameKeyOf, ownPathsOf, subjectOf } from "./footprint";
import type { Footprint, Storage } from "./footprint";

/** A deployment that is on the host already. */
export interface Neighbour extends Footprint {
  /** A URN, or "a test environment". Nothing where its record cannot be read. */
  readonly owner?: string;
}

export interface Claim {
  readonly type: "name" | "folder" | "unit";
  readonly property: string;
  readonly value: string;
}

/** Gives a path with its links resolved. */
export type RealPath = (path: string) => string;

export function claimsOf(footprint: Footprint): Claim[] {
  const { name, directory, dataDirectory, unit } = footprint;
  // Deployments may share a data folder, each with mounts of its own in it.
  const mounts =
    dataDirectory === undefined ? [] : [...new Set(ownPathsOf(footprint))].filter((path) => path !== directory);
  const claims: (Omit<Claim, "value"> & { value?: string })[] = [
    { type: "name", property: nameKeyOf(footprint), value: name },
    { type: "folder", property: "directory", value: directory },
    ...mounts.map((value) => ({ type: "folder" as const, property: "dataDirectory", value })),
    { type: "unit", property: unit?.property ?? "", value: unit?.name },
  ];
  return claims.filter((claim): claim is Claim => claim.value !== undefined);
}

/** What a deployment has already is not asked for again, so two that share something go on as they are. */
export function newClaimsOf(wanted: Footprint, current: Footprint | undefined): Claim[] {
  const held = current?.directory === wanted.directory ? claimsOf(current) : [];
  return claimsOf(wanted).filter(({ type, value }) => !held.some((each) => each.type === type && each.value === value));
}

/** All the paths that the functions here compare. */
export function pathsOf({ directory, dataDirectory = directory, storage }: Footprint): string[] {
  return [directory, dataDirectory, ...storage.flatMap(({ type, location }) => (type === "path" ? [location] : []))];
}

export function ownerOf(neighbour: Neighbour): string {
  return neighbour.owner ?? `the ${subjectOf(neighbour)}`;
}

function nameConflict(wanted: Footprint, other: Neighbour, host: string): string | undefined {
  // Compose and Swarm name volumes and networks alike. A swarm itself knows where the record of a stack is.
  const isRival = wanted.kind === other.kind ? wanted.kind !== "swarm" : hasProject(wanted) && hasProject(other);
  if (!isRival || wanted.name !== other.name) return undefined;
  return `${subjectOf(other)} on ${host} belongs to ${ownerOf(other)}, in ${other.directory}. Choose another name.`;
}

function folderConflict(folder: string, other: Neighbour, host: string, real: RealPath): string | undefined {
  const theirs = ownPathsOf(other).find((path) => overlaps(real(path), real(folder)));
  if (theirs === undefined) return undefined;
  const relation = liesIn(real(theirs), real(folder)) ? "is inside" : "holds";
  const nested = real(theirs) === real(folder) ? "" : ` ${relation} ${theirs}, which`;
  return `${folder} on ${host}${nested} belongs to ${ownerOf(other)}. Give each deployment a folder of its own.`;
}

/** Says why the claim cannot be granted beside the other deployment, if it cannot. */
export function conflictOf(
  { type, property, value }: Claim,
  wanted: Footprint,
  other: Neighbour,
  host: string,
  real: RealPath,
): string | undefined {
  const cause =
    type === "name"
      ? nameConflict(wanted, other, host)
      : type === "folder"
        ? folderConflict(value, other, host, real)
        : other.unit?.name === value
          ? `${value} on ${host} belongs to the deployment in ${JSON.stringify(other.directory)}, which is that of ${ownerOf(other)}. Choose another name.`
          : undefined;
  return cause && `${property}: ${cause}`;
}

export function isSameDeployment(a: Footprint, b: Footprint, real: RealPath): boolean {
  return isSameKindAndName(a, b) && real(a.directory) === real(b.directory);
}

/** Who would lose data if this were deleted. One that mounts a folder above it, as a backup does, would not. */
export function userOf(
  { type, location }: Pick<Storage, "type" | "location">,
  neighbours: readonly Neighbour[],
  real: RealPath,
): Neighbour | undefined {
  return neighbours.find((other) =>
    type === "volume"
      ? other.storage.some((each) => each.type === type && each.location === location)
      : ownPathsOf(other).some((path) => overlaps(real(path), real(location))) ||
        pathsOf(other).some((path) => liesIn(real(location), real(path))),
  );
}
