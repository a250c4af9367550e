// A folder, a project or a unit has one owner.
import { inSameStack } from "../common/record";
import type { Step } from "../common/step";
import { liesIn } from "../docker/permission-schema";
import type { Host } from "../host/host";
import { isSameKindAndName, nameKeyOf, subjectOf, type Footprint } from "../hosted/footprint";
import { conflictOf, isSameDeployment, ownerOf, pathsOf, userOf, type Claim } from "../hosted/ownership";
import { realPaths } from "../hosted/survey";
import type { Sieve } from "../hosted/teardown";
import { neighbourhoodOf, type Neighbourhood, type Resident } from "./hosted-neighbours";
import { renameAdvice } from "./hosted-renames";
import type { Operation } from "./resource";

/** Berth empties these in a deployment's folder. */
const MANAGED_FOLDERS = ["store", "secrets", "incoming", "files", "job-files", "permissions-1"];

export interface Application {
  readonly wanted: Footprint;
  readonly claims: readonly Claim[];
  readonly machine: string;
  /** The id that the resource has, or is to have. */
  readonly id?: string;
  /** It is removed before the new one is deployed. */
  readonly replaced?: Pick<Footprint, "kind" | "name">;
}

function assertOutsideBerths({ wanted, claims }: Application, { host, environments, real }: Neighbourhood): void {
  for (const { property, value } of claims.filter(({ type }) => type === "folder")) {
    if (liesIn(real(environments), real(value))) {
      throw new Error(
        `${property}: ${environments} on ${host.name} belongs to test environments, which remove what they find there. Name a folder outside it.`,
      );
    }
    const managed = MANAGED_FOLDERS.find((name) => liesIn(`${real(wanted.directory)}/${name}`, real(value)));
    if (managed !== undefined) {
      throw new Error(`${property}: Berth keeps its own files in ${wanted.directory}/${managed}. Name another folder.`);
    }
  }
}

/** Throws, naming the owner, if another deployment on the host or in this run has what the claims ask for. */
export function assertUnclaimed(application: Application, around: Neighbourhood, operation: Operation): void {
  const { wanted, claims, machine, id, replaced } = application;
  const { host, residents, real } = around;
  const { urn, run } = operation;
  assertOutsideBerths(application, around);
  const isOurs = ({ owner, record }: Resident): boolean =>
    owner === urn || (id !== undefined && record?.instance === id);
  // Its own record says whether the resource may have this very deployment.
  const others = residents.filter(
    (other) =>
      !isSameDeployment(wanted, other, real) && !(replaced && isOurs(other) && isSameKindAndName(replaced, other)),
  );
  // Who has the record in another user's folder cannot be told.
  const moved = others.find((other) => isSameKindAndName(wanted, other) && (isOurs(other) || !other.owner));
  if (moved && wanted.kind !== "swarm" && claims.some(({ property }) => property === "directory")) {
    throw new Error(
      `directory: ${subjectOf(moved)} on ${host.name} keeps its record and data in ${moved.directory}, not in ${wanted.directory}. ` +
        `Set directory to "${moved.directory}", or choose another ${nameKeyOf(wanted)}.`,
    );
  }
  // Resources with no order between them are deployed at the same time, before either has a record.
  const granted = run.granted.filter((other) => other.machine === machine && other.owner !== urn);
  for (const claim of claims) {
    for (const other of [...others, ...granted] as Resident[]) {
      const conflict = conflictOf(claim, wanted, other, host.name, real);
      if (conflict === undefined) continue;
      const mayBeRenamed = other.record && other.kind === wanted.kind && other.owner !== urn;
      const advice = mayBeRenamed && inSameStack(other.record.owner, urn) ? renameAdvice(other, operation) : undefined;
      throw new Error(advice ? `${conflict} If that is this resource under an earlier name, ${advice}.` : conflict);
    }
  }
  const storage = wanted.storage.map((each) => ({ ...each, location: real(each.location) }));
  run.granted.push({ ...wanted, directory: real(wanted.directory), storage, machine, owner: urn });
}

export async function assertUnclaimedOn(
  host: Host,
  application: Application,
  operation: Operation,
  step: Step,
): Promise<void> {
  assertUnclaimed(application, await neighbourhoodOf(host, application.wanted, step), operation);
}

/** For a removal that deletes data. */
export async function sieveFor(host: Host, own: Footprint, owner: string, step: Step): Promise<Sieve> {
  const { residents, real } = await neighbourhoodOf(host, own, step);
  // A copy of its folder, kept as a backup, is no other deployment.
  const others = residents.filter(
    (other) => !isSameDeployment(own, other, real) && !(other.owner === owner && isSameKindAndName(own, other)),
  );
  return async (type, locations) => {
    const paths = type === "path" ? [...locations, ...others.flatMap(pathsOf)] : [];
    const resolved = paths.length > 0 ? await realPaths(host, paths, step) : real;
    return [...new Set(locations)].filter((location) => {
      const user = userOf({ type, location }, others, resolved);
      if (user) step.report.warn(`removeDataOnDestroy: ${location} stays, as ${ownerOf(user)} has data there.`);
      return !user;
    });
  };
}
