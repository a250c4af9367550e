// Words for previews and failures.
import { formatPath } from "../common/json";
import { hasUnknown } from "../common/unknown";
import { isUpgrade, type Edit } from "./spec";

/** A live value is shown only against a known one: only that can tell whether it is a secret. */
function describeEdit({ path, from, to }: Edit): string {
  if (to === undefined) return `${formatPath(path)}: removed`;
  const before = from === undefined ? "(none)" : JSON.stringify(from);
  if (!hasUnknown(to)) return `${formatPath(path)}: ${before} => ${JSON.stringify(to)}`;
  return `${formatPath(path)}: ${path.at(-1) === "image" ? `${before} => ` : ""}(known at up)`;
}

/** One service's plan, with each live value against the wanted one. */
export function describeEdits(name: string, edits: readonly Edit[], exists: boolean): string[] {
  if (!exists) return [`creates ${name}`];
  if (edits.length === 0) return [];
  return [`${isUpgrade(edits) ? "upgrades" : "scales"} ${name}`, ...edits.map((edit) => `  ${describeEdit(edit)}`)];
}
