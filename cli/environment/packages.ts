// The stacks of a monorepo.
import { existsSync, readdirSync, statSync } from "node:fs";
import { join, resolve } from "node:path";

import { compileGlob, expandBraces } from "../../provider/common/glob";
import { DEFAULT_FILES } from "../../provider/compose/resolve/sources";
import { CONFIG_FILES } from "../../provider/environment/config-file";
import { UsageError } from "../command";

function foldersIn(folder: string): string[] {
  return readdirSync(folder).filter(
    (name) =>
      !/^(\.|node_modules$)/.test(name) && statSync(join(folder, name), { throwIfNoEntry: false })?.isDirectory(),
  );
}

function matching(folder: string, [first, ...rest]: readonly string[], depth = 0): string[] {
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory() || depth > 20) return [];
  if (first === undefined) return [resolve(folder)];
  if (!/[*?[]/.test(first)) return matching(join(folder, first), rest, depth);
  const below = (names: string[], pattern: readonly string[]): string[] =>
    names.flatMap((name) => matching(join(folder, name), pattern, depth + 1));
  if (first === "**") return [...matching(folder, rest, depth), ...below(foldersIn(folder), [first, ...rest])];
  return below(
    foldersIn(folder).filter((name) => compileGlob(first).test(name)),
    rest,
  );
}

/** The folders that match, and have a stack. */
export function findPackages(top: string, patterns: readonly string[], files: readonly string[] = []): string[] {
  const signs = files.length > 0 ? files.slice(0, 1) : [...DEFAULT_FILES, ...CONFIG_FILES];
  const found = patterns.flatMap((pattern) => {
    const folders = expandBraces(pattern).flatMap((glob) =>
      matching(glob.startsWith("/") ? "/" : top, glob.split("/")),
    );
    const stacks = folders.filter((folder) => signs.some((name) => existsSync(join(folder, name))));
    if (stacks.length > 0) return stacks;
    throw new UsageError(
      `--each: no folder that matches ${pattern} has ${files[0] ?? "a Compose file or a berth.yaml"}. Check the pattern.`,
    );
  });
  return [...new Set(found)].sort();
}
