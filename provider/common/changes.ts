import { isProperties, same, type Path } from "./json";

export interface Change {
  readonly path: Path;
  readonly kind: "add" | "update" | "delete";
}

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
