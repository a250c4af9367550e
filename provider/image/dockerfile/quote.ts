// A Dockerfile has four quotings, one inside the other: JSON lists, flags, CSV in a mount, and words with variables.
import { dedent } from "../../common/text";
import type { Word } from "./schema";

/** Only `$` keeps its meaning in a text to expand. */
export function quoteWord(word: Word): string {
  if (typeof word !== "string") {
    return /^[\w$/.:@{}+-]+$/.test(word.expand) ? word.expand : `"${word.expand.replace(/["\\]/g, "\\$&")}"`;
  }
  return /^[\w/.][\w/.:@+-]*$/.test(word) ? word : `"${word.replace(/["\\$]/g, "\\$&")}"`;
}

/** Keeps a source's name from being read as a wildcard. */
export function withoutWildcards(path: string): string {
  return path.replace(/[*?[\\]/g, (character) => `[${character === "\\" ? "\\\\" : character}]`);
}

export function jsonList(items: readonly string[]): string {
  return `[${items.map((item) => JSON.stringify(item)).join(", ")}]`;
}

/** The short form where that is safe, as it reads better in a preview. */
export function wordList(quoted: readonly string[]): string {
  return quoted.some((word) => word.startsWith('"') || word.startsWith("-")) ? jsonList(quoted) : quoted.join(" ");
}

function flagOf(name: string, value: string): string {
  return `--${name}=${/^[^\s"'\\]+$/.test(value) ? value : `"${value.replace(/["\\]/g, "\\$&")}"`}`;
}

/** Leaves out what is undefined or false. */
export function flags(values: Record<string, Word | number | boolean | undefined>): string[] {
  return Object.entries(values).flatMap(([name, value]) => {
    if (value === undefined || value === false) return [];
    return [value === true ? `--${name}` : flagOf(name, quoteWord(typeof value === "number" ? `${value}` : value))];
  });
}

export function mountFlag(values: Record<string, string | number | boolean | undefined>): string {
  const fields = Object.entries(values).flatMap(([name, value]) =>
    value === undefined ? [] : [`${name}=${quoteWord(String(value))}`],
  );
  return flagOf(
    "mount",
    fields.map((field) => (/[",]/.test(field) ? `"${field.replaceAll('"', '""')}"` : field)).join(","),
  );
}

const LONGEST_LINE = 10_000;

/** A script of several lines stops at its first failure, unless it is for another interpreter. */
export function scriptOf(written: string, shell: readonly string[]): string {
  const script = dedent(written);
  const isShell = shell.some((word) => /(^|\/)(ba|da|a|k|z)?sh$/.test(word)) && !script.startsWith("#!");
  return isShell && script.trim().includes("\n") ? `set -e\n${script}` : script;
}

/** Whether a script can follow an instruction as it is. */
export function isPlain(script: string): boolean {
  return !/^[-[\s]|[\r\n]|<<|\\\s*$|\s$|^$/.test(script) && script.length < LONGEST_LINE;
}

/** What follows RUN and its flags. */
export function runText(script: string): string {
  if (isPlain(script)) return script;
  let end = "END";
  while (script.includes(end)) end += "_";
  return `<<'${end}'\n${script}\n${end}`;
}
