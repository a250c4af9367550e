// Users' text goes into Markdown only as code, where nothing is markup, a mention or a command to the forge.

const LONGEST_SPAN = 200;
const LONGEST_LINE = 500;

/** Control characters could end the line, and the others could turn or hide what a reviewer reads. */
function visible(text: string, most: number): string {
  const escaped = text.replace(/[\p{Cc}\p{Cf}\p{Cs}\u2028\u2029]/gu, (character) =>
    character === "\n" ? "\\n" : character === "\t" ? " " : `\\u{${character.codePointAt(0)?.toString(16)}}`,
  );
  const characters = [...escaped.slice(0, 2 * most + 2)];
  return characters.length > most ? `${characters.slice(0, most).join("")}…` : escaped;
}

function ticksAround(text: string, least: number): string {
  return "`".repeat((text.match(/`+/g) ?? []).reduce((most, run) => Math.max(most, run.length + 1), least));
}

export function span(text: string, most = LONGEST_SPAN): string {
  const shown = visible(text, most);
  const padding = /^[` ]|[` ]$|^$/.test(shown) ? " " : "";
  return `${ticksAround(shown, 1)}${padding}${shown}${padding}${ticksAround(shown, 1)}`;
}

/** Each line must start with a space, + or -. */
export function block(lines: readonly string[]): string {
  const text = lines.map((line) => visible(line, LONGEST_LINE)).join("\n");
  return `${ticksAround(text, 3)}diff\n${text}\n${ticksAround(text, 3)}`;
}

/** `summary` is our own text. */
export function folded(summary: string, body: string): string {
  return `<details><summary>${summary}</summary>\n\n${body}\n\n</details>`;
}
