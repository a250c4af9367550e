// Path patterns as .dockerignore writes them.
import { posix } from "node:path";
import { escapeRegExp } from "./text";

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

/** Drops `./`, and a slash at either end. */
export function cleanPattern(written: string): string {
  return posix
    .normalize(written)
    .replace(/(?<=.)\/$/, "")
    .replace(/^\/(?=.)/, "");
}

/** Matches a path that the pattern names, and everything below it. Throws if the pattern is not valid. */
export function compileGlob(pattern: string): RegExp {
  // Docker reads `**` before plain text as "ends with", so `**.log` matches `a/b.log`.
  const suffix = /^\*\*([^/*?[\]\\][^*?[\]\\]*)$/.exec(pattern)?.[1];
  const tokens = pattern.match(TOKEN) ?? [];
  const source = suffix
    ? `.*${escapeRegExp(suffix)}`
    : tokens.map((token, index) => translate(token, index === tokens.length - 1)).join("");
  return new RegExp(`^${source}(?:/.*)?$`, "su");
}

/** Whether `pattern` can match anything below `folder`. Errs towards yes. */
export function mayMatchBelow(pattern: string, folder: string): boolean {
  const wanted = pattern.split("/");
  for (const [depth, name] of folder.split("/").entries()) {
    const part = wanted[depth];
    if (part === undefined) return false;
    if (/\*\*|[[\\]/.test(part)) return true;
    if (!compileGlob(part).test(name)) return false;
  }
  return true;
}

/** Makes `a.c` and `a.h` of `a.{c,h}`. */
export function expandBraces(pattern: string): string[] {
  const match = /(?<!\\)\{([^{}]*,[^{}]*)\}/.exec(pattern);
  if (!match) return [pattern];
  const [before, after] = [pattern.slice(0, match.index), pattern.slice(match.index + match[0].length)];
  return (match[1] ?? "").split(",").flatMap((choice) => expandBraces(before + choice + after));
}

/** Splits a pattern before its first name with a wildcard. */
export function splitAtWildcard(written: string): { folder: string; pattern: string } | undefined {
  const names = written.split("/");
  const first = names.findIndex((name) => /[*?[{]/.test(name));
  if (first < 0) return undefined;
  return { folder: first === 0 ? "." : `${names.slice(0, first).join("/")}/`, pattern: names.slice(first).join("/") };
}
