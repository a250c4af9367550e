import { readFileSync, statSync } from "node:fs";
import { LARGEST_FILE_BYTES } from "./limits";

export function readText(path: string): string {
  if (statSync(path).size > LARGEST_FILE_BYTES) {
    throw new Error("it is larger than 16 MB. Check that it is the right file.");
  }
  return decodeText(readFileSync(path));
}

/** Decodes a text file as editors save it: UTF-8 or UTF-16, with or without a byte-order mark, any line end. */
export function decodeText(bytes: Uint8Array): string {
  const littleEndian = (bytes[0] === 0xff && bytes[1] === 0xfe) || (bytes[0] !== 0 && bytes[1] === 0);
  const bigEndian = (bytes[0] === 0xfe && bytes[1] === 0xff) || (bytes[0] === 0 && bytes.length > 1);
  const encoding = littleEndian ? "utf-16le" : bigEndian ? "utf-16be" : "utf-8";
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes).replace(/\r\n?/g, "\n");
  } catch {
    const lenient = new TextDecoder(encoding).decode(bytes);
    const line = lenient.slice(0, lenient.indexOf("\uFFFD")).split("\n").length;
    throw new Error(`line ${line} is not valid ${encoding.toUpperCase()}. Save the file as UTF-8.`);
  }
}

export function lines(text: string): string[] {
  return text.split("\n").filter((line) => line.trim() !== "");
}

export function lastLines(text: string, count: number): string {
  return text.trimEnd().split("\n").slice(-count).join("\n");
}

export function indent(text: string): string {
  return text.replace(/^(?=.)/gm, "  ");
}

/** `heading` with `body` indented below it, or nothing when the body is empty. */
export function section(heading: string, body: string): string {
  return body.trim() === "" ? "" : `\n${heading}\n${indent(body.trimEnd())}`;
}

/** The first few, and how many more there are. */
export function abridged(items: readonly string[], most = 4): string {
  return [...items.slice(0, most), ...(items.length > most ? [`${items.length - most} more`] : [])].join("; ");
}

/** As Compose prints a log: `web-1 | text`. */
export function labelLines(label: string, log: string): string {
  return log.replace(/([^\n]*)\n|([^\n]+)$/g, (_, ended?: string, last?: string) => `${label} | ${ended ?? last}\n`);
}

export function escapeRegExp(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&");
}

export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), 4);
  return power === 0 ? `${bytes} B` : `${(bytes / 1000 ** power).toFixed(1)} ${"kMGT"[power - 1]}B`;
}

/** Takes off the indent that a script has from standing in a program, and the blank lines around it. */
export function dedent(script: string): string {
  if (!script.startsWith("\n")) return script;
  const body = script.replace(/^(?:[ \t]*\n)+|\n[ \t]*$/g, "");
  const depth = lines(body).reduce((least, line) => Math.min(least, line.search(/[^ \t]/)), body.length);
  return body.replace(new RegExp(`^[ \\t]{0,${depth}}`, "gm"), "");
}
