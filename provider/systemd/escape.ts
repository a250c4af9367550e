// Text as systemd must be given it, so that it stays text.
import { posix } from "node:path";

function hex(text: string): string {
  return [...Buffer.from(text)].map((byte) => `\\x${byte.toString(16).padStart(2, "0")}`).join("");
}

/** Control characters, and the noncharacters for which systemd would reject the whole line. */
const UNWRITABLE = /[\p{Cc}\p{Noncharacter_Code_Point}\u2028\u2029\ufeff]/gu;

/** One word of an Exec line. */
export function execWord(word: string): string {
  const literal = word.replace(/[%$]/g, "$&$&");
  if (/^[\w/.:=,@+%$-]+$/.test(literal)) return literal;
  return `"${literal.replace(/["\\]/g, "\\$&").replace(UNWRITABLE, hex)}"`;
}

/** A value that is taken as it is, but for specifiers. A space keeps a last backslash from eating the next line. */
export function plainValue(text: string): string {
  return text.replaceAll("%", "%%").replace(UNWRITABLE, " ").replace(/\\$/, "\\ ");
}

/** As `systemd-escape --path` does. */
export function escapePath(path: string): string {
  const bare = posix.normalize(path).replace(/^\/|\/$/g, "");
  return bare.replace(/^\.|[^\w:./]/gu, hex).replaceAll("/", "-") || "-";
}
