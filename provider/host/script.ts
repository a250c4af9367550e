/** Shell source. Only this file makes one, so text from users cannot become code by accident. */
class Script {
  constructor(readonly source: string) {}
}
export type { Script };

type Part = Script | string | number | readonly (Script | string)[];

export function quote(word: string): string {
  if (word.includes("\0")) throw new Error("A value contains a NUL character, which no shell can carry. Remove it.");
  return `'${word.replaceAll("'", "'\\''")}'`;
}

function render(part: Part): string {
  if (part instanceof Script) return part.source;
  return typeof part === "object" ? part.map(render).join(" ") : quote(String(part));
}

/** A POSIX shell script. Strings become one quoted word each, lists several, and scripts nest as they are. */
export function sh(source: TemplateStringsArray, ...parts: Part[]): Script {
  return new Script(String.raw({ raw: source }, ...parts.map(render)));
}

export function sequence(scripts: readonly Script[]): Script {
  return new Script([":", ...scripts.map((script) => script.source)].join("\n"));
}

/** Sets `$scratch` to a private folder that goes when the script ends, however it ends. */
export const withScratch = sh`
  scratch=$(mktemp -d "\${TMPDIR:-/tmp}/berth.XXXXXXXX")
  trap 'cd / && rm -rf "$scratch"' EXIT
  trap 'exit 143' HUP INT PIPE TERM
  scratch=$(cd "$scratch" && pwd -P)`;
