// `include` and `exclude`, by glob or regular expression.
import { z } from "zod";
import { cleanPattern, compileGlob, expandBraces, mayMatchBelow } from "../common/glob";
import { nonEmptyText, strictObject } from "../common/validate";
import { foldersAbove, treeOf, type Filter, type Tree } from "../host/tree";

type Pattern = string | { readonly regex: string; readonly flags?: string };

interface Matcher {
  /** Also true for what lies below a match. */
  matches(path: string): boolean;
  mayMatchBelow(folder: string): boolean;
}

function matcherOf(pattern: Pattern): Matcher {
  if (typeof pattern !== "string") {
    // The flags g and y would make a test depend on the one before.
    const regex = new RegExp(pattern.regex, pattern.flags?.replace(/[gy]/g, ""));
    return { matches: (path) => [...foldersAbove(path), path].some((at) => regex.test(at)), mayMatchBelow: () => true };
  }
  const globs = expandBraces(pattern).map((glob) => cleanPattern(glob).replace(/^\.$/, "**"));
  const compiled = globs.map(compileGlob);
  return {
    matches: (path) => compiled.some((glob) => glob.test(path)),
    mayMatchBelow: (folder) => globs.some((glob) => mayMatchBelow(glob, folder)),
  };
}

export function isValidPattern(pattern: Pattern): boolean {
  try {
    return Boolean(matcherOf(pattern));
  } catch {
    return false;
  }
}

const patterns = z.array(
  z
    .union([
      nonEmptyText.refine((glob) => !glob.startsWith("!"), "starts with !. Put it, without that, in the other list."),
      strictObject({ regex: nonEmptyText, flags: z.string().optional() }),
    ])
    .refine(isValidPattern, "is not a valid glob or regular expression. Close its brackets, or escape them with \\."),
);

export const selectionShape = {
  include: patterns
    .min(1, "is empty, which takes nothing. Leave it out to take all.")
    .optional()
    .describe("Globs and regular expressions. Default: all."),
  exclude: patterns.optional().describe("Wins over `include`."),
};

export interface Selection {
  readonly include?: readonly Pattern[];
  readonly exclude?: readonly Pattern[];
}

export function filterOf({ include, exclude = [] }: Selection): Filter {
  const [wanted, unwanted] = [include?.map(matcherOf), exclude.map(matcherOf)];
  const isUnwanted = (path: string): boolean => unwanted.some((matcher) => matcher.matches(path));
  return {
    excludes: (path) => isUnwanted(path) || wanted?.some((matcher) => matcher.matches(path)) === false,
    looksInside: (folder) => !isUnwanted(folder) && wanted?.some((matcher) => matcher.mayMatchBelow(folder)) === true,
  };
}

/** Lets through what every one of the filters does. */
export function allOf(filters: readonly Filter[]): Filter {
  return {
    excludes: (path) => filters.some((filter) => filter.excludes(path)),
    looksInside: (folder) => filters.every((filter) => !filter.excludes(folder) || filter.looksInside(folder)),
  };
}

export function filterTree(tree: Tree, filter: Filter): Tree {
  const taken = tree.entries.map(({ path }) => path).filter((path) => path === "" || !filter.excludes(path));
  const kept = new Set(taken.flatMap((path) => [...foldersAbove(path), path]));
  return treeOf(
    tree.root,
    tree.entries.filter(({ path }) => kept.has(path)),
  );
}

/** The patterns that match none of `paths`, as they were written. */
export function unmatched(list: readonly Pattern[], paths: readonly string[]): string[] {
  return list
    .filter((pattern) => {
      const matcher = matcherOf(pattern);
      return !paths.some((path) => matcher.matches(path));
    })
    .map((pattern) => (typeof pattern === "string" ? pattern : `/${pattern.regex}/`));
}
