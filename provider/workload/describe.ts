// Words for previews and failures.
import { formatPath } from "../common/json";
import { hasUnknown } from "../common/unknown";
import { isUpgrade, type Edit, type Value } from "./spec";

function show(value: Value | undefined): string {
  if (value === undefined) return "(none)";
  return hasUnknown(value) ? "(known at up)" : JSON.stringify(value);
}

/** The value of a variable that goes is not shown: only the program could have told that it is a secret. */
function describeEdit({ path, from, to }: Edit): string {
  return `${formatPath(path)}: ${to === undefined ? "removed" : `${show(from)} => ${show(to)}`}`;
}

/** One service's plan, with each live value against the wanted one. */
export function describeEdits(name: string, edits: readonly Edit[], exists: boolean): string[] {
  if (!exists) return [`creates ${name}`];
  if (edits.length === 0) return [];
  return [`${isUpgrade(edits) ? "upgrades" : "scales"} ${name}`, ...edits.map((edit) => `  ${describeEdit(edit)}`)];
}
