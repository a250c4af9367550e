import { InputError } from "../common/errors";
import { isProperties, same, type Path } from "../common/json";
import type { Change } from "./resource";

/** The smallest parts in which two values differ. */
export function changesBetween(before: unknown, after: unknown, path: Path = []): Change[] {
  if (same(before, after)) return [];
  if (before === undefined || after === undefined) return [{ path, kind: before === undefined ? "add" : "delete" }];
  if (Array.isArray(before) && Array.isArray(after)) {
    const length = Math.max(before.length, after.length);
    return Array.from({ length }, (_, index) => changesBetween(before[index], after[index], [...path, index])).flat();
  }
  if (!isProperties(before) || !isProperties(after)) return [{ path, kind: "update" }];
  return Object.keys({ ...before, ...after }).flatMap((key) => changesBetween(before[key], after[key], [...path, key]));
}

/** Pulumi ignores a change by copying the stored input over the argument, which works only where the two are alike. */
export function assertIgnorable(ignored: readonly string[], ignorable: readonly string[]): void {
  const refused = ignored.filter((path) => !ignorable.includes(path.replace(/[.[].*/, "")));
  if (refused.length === 0) return;
  throw InputError.at(
    ["ignoreChanges"],
    `cannot ignore ${refused.join(", ")}, as Berth resolves it into other inputs. It can ignore: ${ignorable.join(", ")}.`,
  );
}
