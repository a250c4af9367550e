// The `permissions` argument, and what is wrong or surprising in the files that it is about.
import { posix } from "node:path";
import { z } from "zod";
import type { Reporter } from "../common/step";
import { abridged } from "../common/text";
import { nonEmptyText, strictObject } from "../common/validate";
import type { Tree } from "../host/tree";

const LARGEST_ID = 2 ** 32 - 2;
const NOT_AN_OWNER = 'is not an owner. Write it like "1000:1000", "1000" or "www-data".';
const NOT_A_MODE = 'is not a mode. Write it as octal digits in quotes, like "600".';

const permission = strictObject({
  owner: z
    .string(NOT_AN_OWNER)
    .regex(/^\w[\w.-]*(:\w[\w.-]*)?$/, NOT_AN_OWNER)
    .refine((owner) => !owner.split(":").some((id) => Number(id) > LARGEST_ID), `must be at most ${LARGEST_ID}.`)
    .optional()
    .describe("Of the path and all in it: a user, or `user:group`, by number or by a name in the image."),
  mode: z
    .string(NOT_A_MODE)
    .regex(/^0?[0-7]{3,4}$/, NOT_A_MODE)
    .optional()
    .describe('Of the path itself, like `"600"`.'),
}).refine(({ owner, mode }) => (owner ?? mode) !== undefined, "is empty. Give owner, mode or both.");

export const permissionsSchema = z.record(nonEmptyText, permission).optional();

export type Permission = z.output<typeof permission>;
export type Permissions = Record<string, Permission>;

/** Whether `inner` is `outer`, or lies below it. Relative paths start at one folder, and lie in no absolute one. */
export function liesIn(outer: string, inner: string): boolean {
  const [above = "", below = ""] = [outer, inner].map((path) => posix.join(path, "./").replace(/^\.\/$/, ""));
  return below.startsWith(above) && !/^(\.\.)?\//.test(below.slice(above.length));
}

export function overlaps(a: string, b: string): boolean {
  return liesIn(a, b) || liesIn(b, a);
}

/** `trees` and `stated` have paths of one kind. A mode that is stated for a folder answers for all in it. */
export function warnOfWidening(
  trees: Record<string, Tree>,
  stated: Permissions = {},
  report: Reporter,
  remedy = (path: string): string =>
    `State the mode that you want, like permissions: { ${JSON.stringify(path)}: { mode: "600" } }.`,
): void {
  const widened = Object.entries(trees)
    .flatMap(([root, { privateFiles = [] }]) => privateFiles.map((path) => (path === "" ? root : `${root}/${path}`)))
    .filter((path) => !Object.entries(stated).some(([other, { mode }]) => mode && liesIn(other, path)));
  const [first] = widened;
  if (first === undefined) return;
  report.warn(
    `Only the owner can read ${abridged([...new Set(widened)])} here, but every user in the container can. ${remedy(first)}`,
  );
}
