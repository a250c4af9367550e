import { posix } from "node:path";
import { escapeRegExp } from "../common/text";
import type { Filter } from "../host/tree";

interface Rule {
  readonly includes: boolean;
  /** Matches a path that the pattern names, and everything below it. */
  readonly matcher: RegExp;
  readonly pattern: string;
}

const TOKEN = /\*\*\/?|\\.|\[(?:\\.|[^\]\\])+\]|./gsu;

function literal(token: string): string {
  return escapeRegExp(token.replace(/^\\(?=.)/su, ""));
}

function translate(token: string, isLast: boolean): string {
  if (token.startsWith("**")) return isLast ? ".*" : "(?:.*/)?";
  if (token === "*") return "[^/]*";
  if (token === "?") return "[^/]";
  if (token === "[" || token === "\\") throw new Error("unfinished");
  if (!token.startsWith("[")) return literal(token);
  return token.replace(/\\(.)/gsu, (_, character: string) => `\\u{${character.codePointAt(0)?.toString(16)}}`);
}

function compile(pattern: string): RegExp {
  // Docker reads `**` before plain text as "ends with", so `**.log` matches `a/b.log`.
  const suffix = /^\*\*([^/*?[\]\\][^*?[\]\\]*)$/.exec(pattern)?.[1];
  const tokens = pattern.match(TOKEN) ?? [];
  const source = suffix
    ? `.*${escapeRegExp(suffix)}`
    : tokens.map((token, index) => translate(token, index === tokens.length - 1)).join("");
  return new RegExp(`^${source}(?:/.*)?$`, "su");
}

function parseRule(line: string, number: number): Rule {
  const includes = line.startsWith("!");
  const written = line.slice(Number(includes)).trim();
  const pattern = posix
    .normalize(written)
    .replace(/(?<=.)\/$/, "")
    .replace(/^\/(?=.)/, "");
  try {
    if (written === "") throw new Error("empty");
    return { includes, pattern, matcher: compile(pattern) };
  } catch {
    throw new Error(`line ${number} (${line}) is not a valid pattern. Mend or remove it.`);
  }
}

/** Whether `pattern` can match anything below `folder`. Errs towards yes. */
function mayMatchBelow(pattern: string, folder: string): boolean {
  const wanted = pattern.split("/");
  for (const [depth, name] of folder.split("/").entries()) {
    const part = wanted[depth];
    if (part === undefined) return false;
    if (/\*\*|[[\\]/.test(part)) return true;
    if (!compile(part).test(name)) return false;
  }
  return true;
}

/** Reads a .dockerignore file: the last pattern that matches a path, or a folder above it, decides. */
export function parseDockerignore(content: string): Filter {
  const rules = content
    .split("\n")
    .flatMap((line, index) => (line.startsWith("#") || line.trim() === "" ? [] : [parseRule(line.trim(), index + 1)]));
  return {
    excludes: (path) => rules.findLast(({ matcher }) => matcher.test(path))?.includes === false,
    looksInside: (folder) => rules.some(({ includes, pattern }) => includes && mayMatchBelow(pattern, folder)),
  };
}
