import { leaves } from "./json";
import { escapeRegExp } from "./text";

/** A shorter secret counts only as a whole word, or it would mask nearly everything. */
const SHORTEST_SUBSTRING = 4;
const SHORTEST_LINE = 8;

function patternOf(secrets: Iterable<string>): RegExp {
  const alternatives = [...secrets]
    .sort((a, b) => b.length - a.length)
    .map((secret) =>
      secret.length >= SHORTEST_SUBSTRING
        ? escapeRegExp(secret)
        : `(?<![A-Za-z0-9])${escapeRegExp(secret)}(?![A-Za-z0-9])`,
    );
  return new RegExp(alternatives.join("|") || "(?!)", "g");
}

/** The ways in which tools and logs print a secret. */
function spellings(secret: string): string[] {
  return [
    secret,
    secret.trim(),
    JSON.stringify(secret).slice(1, -1),
    secret.replaceAll("$", "$$$$"),
    encodeURIComponent(Buffer.from(secret).toString()),
    ...secret.split(/\r?\n/).filter((line) => line.length >= SHORTEST_LINE),
  ].filter((spelling) => spelling !== "");
}

function withoutShellSyntax(text: string): string {
  return text.replace(/[\s"'\\]/g, "");
}

/**
 * Tracks secrets by value, since Compose moves them into other strings where no wrapper can follow.
 * An operation's set decides what its state encrypts; its parent, the whole run's set, redacts messages.
 */
export class Secrets {
  private readonly values = new Set<string>();
  private exact?: RegExp;
  private spelt?: RegExp;

  constructor(private readonly parent?: Secrets) {}

  get isEmpty(): boolean {
    return this.values.size === 0;
  }

  add(secret: string): void {
    if (secret === "" || this.values.has(secret)) return;
    this.values.add(secret);
    this.exact = this.spelt = undefined;
    this.parent?.add(secret);
    // Compose splits `KEY=value` in a list, and the value must stay secret alone.
    this.add(/^[\w.-]+=([^=].*)$/s.exec(secret)?.[1] ?? "");
  }

  isIn(text: string): boolean {
    this.exact ??= patternOf(this.values);
    return text.search(this.exact) >= 0;
  }

  /** The indexes of the words that a secret was split over, as happens to one with a space or a quote in a command line. */
  splitOver(words: readonly string[]): Set<number> {
    const bareWords = words.map(withoutShellSyntax);
    const joined = bareWords.join("");
    const wordAt = bareWords.flatMap((word, index) => Array<number>(word.length).fill(index));
    return new Set(
      [...this.values].flatMap((secret) => {
        const bare = withoutShellSyntax(secret);
        if (bare === secret || bare.length < SHORTEST_SUBSTRING || !joined.includes(bare)) return [];
        const matches = [...joined.matchAll(new RegExp(escapeRegExp(bare), "g"))];
        return matches.flatMap(({ index }) => wordAt.slice(index, index + bare.length));
      }),
    );
  }

  /** The run's secrets that occur in `texts`: a password as well as the URL that holds it. */
  foundIn(texts: readonly string[]): string[] {
    return (
      this.parent?.foundIn(texts) ?? [...this.values].filter((secret) => texts.some((text) => text.includes(secret)))
    );
  }

  /** Takes on the run's secrets that occur in `value`, so that they stay encrypted in this operation's state. */
  addFoundIn(value: unknown): void {
    for (const secret of this.foundIn(leaves(value).map(String))) this.add(secret);
  }

  /** Whether the text holds any of the run's secrets, in any spelling. */
  wouldRedact(text: string): boolean {
    return this.redact(text) !== text;
  }

  redact(message: string): string {
    if (this.parent) return this.parent.redact(message);
    this.spelt ??= patternOf([...this.values].flatMap(spellings));
    return message.replace(this.spelt, "[secret]");
  }
}
