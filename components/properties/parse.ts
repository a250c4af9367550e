// The .properties format, as Java reads it.
import { isUtf8 } from "node:buffer";

const ESCAPES: Record<string, string> = { t: "\t", n: "\n", r: "\r", f: "\f" };
/** How other encodings look in ISO-8859-1: control codes, a whole word of accents, or a letter in UTF-8. */
const NOT_LATIN_1 = /[\x80-\x9F]|[\xA1-\xFF]{4}|[\xC2\xC3][\xA0-\xBF]/;

/** UTF-16 if the file looks so, UTF-8 if it is valid as that, and else ISO-8859-1. */
export function decode(bytes: Buffer): string {
  const [first, second] = bytes;
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) {
    return new TextDecoder("utf-16le").decode(bytes);
  }
  if ((first === 0xfe && second === 0xff) || (first === 0 && bytes.length > 1)) {
    return new TextDecoder("utf-16be").decode(bytes);
  }
  if (isUtf8(bytes)) return bytes.toString("utf8").replace(/^\uFEFF/, "");
  const text = bytes.toString("latin1").replace(/^\xEF\xBB\xBF/, "");
  const foreign = text.split(/\r\n?|\n/).findIndex((line) => !/^[ \t\f]*[#!]/.test(line) && NOT_LATIN_1.test(line));
  if (foreign >= 0) throw new Error(`line ${foreign + 1} is neither UTF-8 nor ISO-8859-1. Save the file as UTF-8.`);
  return text;
}

function unescape(text: string, line: number): string {
  return text.replace(/\\(u[0-9a-fA-F]{4}|.?)/gs, (_, escape: string) => {
    if (escape === "u") throw new Error(`line ${line} has \\u without four hex digits. Write a backslash as \\\\.`);
    return escape.length > 1 ? String.fromCharCode(parseInt(escape.slice(1), 16)) : (ESCAPES[escape] ?? escape);
  });
}

function continues(line: string): boolean {
  let backslashes = 0;
  while (line[line.length - 1 - backslashes] === "\\") backslashes++;
  return backslashes % 2 === 1;
}

function split(entry: string): [string, string] {
  let end = 0;
  while (end < entry.length && !/[=: \t\f]/.test(entry.charAt(end))) end += entry[end] === "\\" ? 2 : 1;
  return [entry.slice(0, end), entry.slice(end).replace(/^[ \t\f]*[=:]?[ \t\f]*/, "")];
}

export function parse(text: string): Map<string, string> {
  const values = new Map<string, string>();
  const lines = text.split(/\r\n|[\r\n]/).map((line) => line.replace(/^[ \t\f]+/, ""));
  for (let index = 0; index < lines.length; index++) {
    const start = index + 1;
    let line = lines[index] ?? "";
    if (/^([#!]|\\?$)/.test(line)) continue;
    let entry = "";
    for (; continues(line); line = lines[++index] ?? "") entry += line.slice(0, -1);
    const [key, value] = split(entry + line);
    values.set(unescape(key, start), unescape(value, start));
  }
  return values;
}
