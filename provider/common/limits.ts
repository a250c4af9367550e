// Well above what real projects have. Past them a run is refused at once, where it would crawl or crash.
// docs/failures.md lists them.
import { InputError } from "./errors";
import type { Path } from "./json";

export const DEEPEST_NESTING = 100;
export const MOST_VALUES = 1_000_000;
export const MOST_MEMBERS = 1000;
export const MOST_SERVICES = 2000;
export const MOST_REPLICAS = 1000;
export const MOST_FILES = 2000;
export const LARGEST_FILE_BYTES = 16 << 20;
/** Linux takes 128 kB in one variable or argument. */
export const LARGEST_WORD_BYTES = (128 << 10) - 1;

/** It counts a part as often as it is referred to, and so ends for a cycle too. */
export function assertManageable(value: unknown): void {
  let count = 0;
  const path: (string | number)[] = [];
  const refuse = (reason: string, shown: Path = path.slice(0, 3)): never => {
    throw InputError.at(shown, reason);
  };
  const visit = (part: unknown): void => {
    if (typeof part !== "object" || part === null) return;
    count += Array.isArray(part) ? part.length : Object.keys(part).length;
    if (count > MOST_VALUES) refuse(`has more than ${MOST_VALUES} values. Split it up.`, path.slice(0, 1));
    if (path.length >= DEEPEST_NESTING) refuse(`is nested more than ${DEEPEST_NESTING} levels deep. Flatten it.`);
    for (const [key, item] of Object.entries(part)) {
      path.push(Array.isArray(part) ? Number(key) : key);
      visit(item);
      path.pop();
    }
  };
  visit(value);
}
