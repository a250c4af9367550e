// Pulumi tells a provider nothing of a rename: it creates one resource and deletes another, and a preview makes no call
// for a deletion. So the new one looks among the host's records for the one that it may be.
import { inSameStack } from "../common/record";
import { isSameKindAndName, nameKeyOf, type Footprint } from "../hosted/footprint";
import { partsOf } from ".";
import type { Resident } from "./hosted-neighbours";
import type { Operation } from "./resource";

/** A member's owner is its resource's URN, and then its own name. */
function resourceOf(owner: string): string {
  const hasMember = partsOf(owner).type === "berth:index:Release" || /::@[^@]*$/.test(owner);
  return hasMember ? owner.replace(/::(@[^@]*|[\w.-]+(@[^@]*)?)$/, "") : owner;
}

/** How a resource can be the deployment that `old` is. */
export function renameAdvice(old: Resident, { urn }: Pick<Operation, "urn">): string {
  const [before, now] = [resourceOf(old.owner ?? ""), resourceOf(urn)];
  const naming = `set ${nameKeyOf(old)} to "${old.name}"`;
  if (before === now) return naming;
  if (partsOf(before).type !== partsOf(now).type) return `${naming} and adopt to true`;
  const hasSameParent = before.split("::", 3).join() === now.split("::", 3).join();
  const alias = hasSameParent ? `{ name: ${JSON.stringify(partsOf(before).name)} }` : JSON.stringify(before);
  return `add \`aliases: [${alias}]\` to its options, and ${naming}`;
}

/**
 * The deployments of this stack's other resources that the program has not named so far. One that it names later is
 * among them, as a resource may wait for the preview of this one.
 */
export function unnamedAmong(residents: readonly Resident[], { urn, run }: Operation): Resident[] {
  const checked = [...run.checked];
  return residents.filter(
    ({ owner = "", isCurrent, ...other }) =>
      isCurrent &&
      inSameStack(owner, urn) &&
      (owner === urn || resourceOf(owner) !== resourceOf(urn)) &&
      !checked.some(([each, named]) => each !== urn && (each === owner || isSameKindAndName(named, other))),
  );
}

/** The same resource's deployments in the project's other stacks. */
export function twinsAmong(residents: readonly Resident[], wanted: Footprint, { urn }: Operation): Resident[] {
  const withoutStack = (each: string): string => each.replace(/^.*?::/s, "");
  return residents.filter(
    ({ owner = "", isCurrent, kind }) =>
      isCurrent && kind === wanted.kind && owner !== urn && withoutStack(owner) === withoutStack(urn),
  );
}
