import { changesBetween } from "../common/changes";
import { InputError } from "../common/errors";
import { parsePath, valueAt, type Path, type Properties } from "../common/json";

/** For a resource whose check resolves its arguments into other inputs. */
export interface Resolved {
  readonly inputs: Properties;
  readonly oldInputs: Properties | undefined;
}

function overlap(ignored: Path, changed: Path): boolean {
  return ignored.every(
    (key, index) => index >= changed.length || key === "*" || String(key) === String(changed[index]),
  );
}

/** Such a path is ignored in effect if the old inputs have its place, and nothing there has changed. */
function hasHeld(path: Path, { inputs, oldInputs }: Resolved): boolean {
  const place = path.slice(0, path[0] === "members" ? 4 : 1);
  return (
    (place.includes("*") || valueAt(oldInputs, place) !== undefined) &&
    !changesBetween(oldInputs, inputs).some((change) => overlap(path, change.path))
  );
}

/** Pulumi ignores a change by copying the stored input over the argument, which works only where the two are alike. */
export function assertIgnorable(ignored: readonly string[], ignorable: readonly string[], resolved?: Resolved): void {
  const refused = ignored.filter((written) => {
    const path = parsePath(written);
    return !ignorable.includes(String(path[0])) && !(resolved && hasHeld(path, resolved));
  });
  if (refused.length === 0) return;
  const remedy = resolved
    ? "Ignore the argument that sets the value, such as images.web or env.TAG, once an `up` has stored that argument."
    : `It can ignore: ${ignorable.join(", ")}.`;
  throw InputError.at(
    ["ignoreChanges"],
    `cannot ignore ${refused.join(", ")}, as Berth resolves it into other inputs. ${remedy}`,
  );
}
