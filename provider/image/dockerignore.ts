import { cleanPattern, compileGlob, mayMatchBelow } from "../common/glob";
import type { Filter } from "../host/tree";

export interface Dockerignore extends Filter {
  readonly content: string;
}

interface Rule {
  readonly includes: boolean;
  /** Matches a path that the pattern names, and everything below it. */
  readonly matcher: RegExp;
  readonly pattern: string;
}

function parseRule(line: string, number: number): Rule {
  const includes = line.startsWith("!");
  const written = line.slice(Number(includes)).trim();
  const pattern = cleanPattern(written);
  try {
    if (written === "") throw new Error("empty");
    return { includes, pattern, matcher: compileGlob(pattern) };
  } catch {
    throw new Error(`line ${number} (${line}) is not a valid pattern. Mend or remove it.`);
  }
}

/** Reads a .dockerignore file: the last pattern that matches a path, or a folder above it, decides. */
export function parseDockerignore(content: string): Dockerignore {
  const rules = content
    .split("\n")
    .flatMap((line, index) => (line.startsWith("#") || line.trim() === "" ? [] : [parseRule(line.trim(), index + 1)]));
  return {
    content,
    excludes: (path) => rules.findLast(({ matcher }) => matcher.test(path))?.includes === false,
    looksInside: (folder) => rules.some(({ includes, pattern }) => includes && mayMatchBelow(pattern, folder)),
  };
}
