import { leaves } from "./json";
import { OwnWords } from "./own-words";
import { isWholeWord, merged, occurrences, Search, SHORTEST_SUBSTRING } from "./search";

const MASK = "[secret]";
const SHORTEST_LINE = 8;
/** As in `--env=KEY=value`. A large secret may have thousands. */
const MOST_ASSIGNMENTS = 4;

/** The ways in which tools and logs print a secret. */
function spellings(secret: string): Set<string> {
  const json = JSON.stringify(secret).slice(1, -1);
  return new Set([
    secret,
    secret.trim(),
    json,
    // Go's JSON.
    json.replace(/[<>&]/g, (character) => `\\u00${character.charCodeAt(0).toString(16)}`),
    secret.replaceAll("$", "$$$$"),
    secret.replaceAll("'", "'\\''"),
    encodeURIComponent(Buffer.from(secret).toString()),
    ...secret
      .split(/\r?\n/)
      .flatMap((line) => [line, line.trim()])
      .filter((line) => line.length >= SHORTEST_LINE),
  ]);
}

function withoutShellSyntax(text: string): string {
  return text.replace(/[\s"'\\]/g, "");
}

/**
 * Tracks secrets by value, since Compose moves them into other strings where no wrapper can follow.
 * An operation's set decides what its state encrypts; its parent, the whole run's set, redacts messages.
 */
export class Secrets {
  /** Each with what a shell would leave of it. */
  private readonly values = new Map<string, string>();
  private readonly spelt: Search;
  private readonly ownWords: OwnWords;

  constructor(private readonly parent?: Secrets) {
    this.spelt = parent?.spelt ?? new Search();
    this.ownWords = parent?.ownWords ?? new OwnWords();
  }

  get isEmpty(): boolean {
    return this.values.size === 0;
  }

  add(secret: string): void {
    // Compose splits `KEY=value` in a list, and the value must stay secret alone.
    for (let depth = 0, rest = secret; rest !== "" && depth <= MOST_ASSIGNMENTS; depth++) {
      this.keep(rest);
      rest = /^[\w.-]+=([^=].*)$/s.exec(rest)?.[1] ?? "";
    }
  }

  private keep(secret: string): void {
    if (this.values.has(secret)) return;
    this.parent?.keep(secret);
    this.values.set(secret, this.parent?.values.get(secret) ?? withoutShellSyntax(secret));
    if (!this.parent) for (const spelling of spellings(secret)) this.spelt.add(spelling);
  }

  /** Takes a name that Pulumi shows in the clear. It stays readable in Berth's sentences, even if a secret equals it. */
  addName(name: string): void {
    this.ownWords.add(name);
  }

  isIn(text: string): boolean {
    return [...this.values.keys()].some((secret) =>
      secret.length >= SHORTEST_SUBSTRING
        ? text.includes(secret)
        : occurrences(text, secret).some((span) => isWholeWord(text, span)),
    );
  }

  /** The indexes of the words that a secret was split over, as happens to one with a space or a quote in a command line. */
  splitOver(words: readonly string[]): Set<number> {
    const bareWords = words.map(withoutShellSyntax);
    const joined = bareWords.join("");
    const wordAt = bareWords.flatMap((word, index) => Array<number>(word.length).fill(index));
    return new Set(
      [...this.values].flatMap(([secret, bare]) => {
        if (bare === secret || bare.length < SHORTEST_SUBSTRING) return [];
        return occurrences(joined, bare).flatMap((span) => wordAt.slice(...span));
      }),
    );
  }

  /** The run's secrets that occur in `texts`: a password as well as the URL that holds it. */
  foundIn(texts: readonly string[]): string[] {
    return (
      this.parent?.foundIn(texts) ??
      [...this.values.keys()].filter((secret) => texts.some((text) => text.includes(secret)))
    );
  }

  /** Takes on the run's secrets that occur in `value`, so that they stay encrypted in this operation's state. */
  addFoundIn(value: unknown): void {
    for (const secret of this.foundIn(leaves(value).map(String))) this.add(secret);
  }

  /** Whether the text holds any of the run's secrets, in any spelling. */
  wouldRedact(text: string): boolean {
    return this.spelt.spansIn(text).next().done !== true;
  }

  /** Leaves the masks alone that the message has already. */
  redact(message: string): string {
    const found = [...this.spelt.spansIn(message)].filter(
      ([start, end]) => !message.slice(Math.max(end - MASK.length, 0), start + MASK.length).includes(MASK),
    );
    let [redacted, at] = ["", 0];
    for (const [start, end] of merged(this.ownWords.without(message, found))) {
      redacted += message.slice(at, start) + MASK;
      at = message[end - 1] === "\n" ? end - 1 : end;
    }
    return redacted + message.slice(at);
  }
}
