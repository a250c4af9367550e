import { InputError } from "../common/errors";

/** Pulumi ignores a change by copying the stored input over the argument, which works only where the two are alike. */
export function assertIgnorable(ignored: readonly string[], ignorable: readonly string[]): void {
  const refused = ignored.filter((path) => !ignorable.includes(path.replace(/[.[].*/, "")));
  if (refused.length === 0) return;
  throw InputError.at(
    ["ignoreChanges"],
    `cannot ignore ${refused.join(", ")}, as Berth resolves it into other inputs. It can ignore: ${ignorable.join(", ")}.`,
  );
}
