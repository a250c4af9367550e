// What a command is. Its options are the one source of its parsing, its help and its completion.
import { parseArgs } from "node:util";
import { suggest } from "../provider/common/suggest";

export interface Option {
  readonly description: string;
  /** Stands for its value in the help. A switch has none, and is turned off by `--no-<name>`. */
  readonly value?: string;
  readonly choices?: readonly string[];
  readonly short?: string;
}

export interface Command {
  readonly summary: string;
  /** What follows its name in the help. */
  readonly synopsis: string;
  readonly description?: string;
  readonly options: Readonly<Record<string, Option>>;
  /** What its arguments can be, for completion. */
  readonly choices?: readonly string[];
  /** For a wrong command line, where 2 means something else. */
  readonly usageExitCode?: number;
  /** Gives the exit code, unless that is 0. */
  run(call: Call): Promise<number | void> | void;
}

export interface Group {
  readonly summary: string;
  readonly commands: Readonly<Record<string, Command | Group>>;
}

/** The command line itself is wrong. */
export class UsageError extends Error {}

export class Call {
  readonly positionals: string[] = [];
  /** What follows `--`. */
  readonly rest: string[] = [];
  private readonly values = new Map<string, string[]>();

  constructor(words: readonly string[], known: Command["options"]) {
    const options = Object.fromEntries(
      Object.entries(known).map(([name, { value, short }]) => [
        name,
        { type: value ? "string" : "boolean", ...(short && { short }) } as const,
      ]),
    );
    let list = this.positionals;
    for (const token of parseArgs({ args: [...words], options, strict: false, tokens: true }).tokens) {
      if (token.kind === "option-terminator") list = this.rest;
      else if (token.kind === "positional") list.push(token.value);
      else this.take(token.name, token.rawName, token.value, known);
    }
  }

  private take(given: string, written: string, value: string | undefined, known: Command["options"]): void {
    const name = Object.hasOwn(known, given) ? given : given.replace(/^no-/, "");
    const option = Object.hasOwn(known, name) ? known[name] : undefined;
    if (!option || (name !== given && option.value)) {
      throw new UsageError(
        `${written} is not an option. ${suggest(
          written,
          Object.keys(known).map((each) => `--${each}`),
        )}`,
      );
    }
    if (option.value ? value === undefined || value === "--" : value !== undefined) {
      throw new UsageError(
        option.value ? `${written} needs a value: ${written} <${option.value}>.` : `${written} takes no value.`,
      );
    }
    if (value !== undefined && option.choices?.includes(value) === false) {
      throw new UsageError(`${written}: "${value}" is not allowed. ${suggest(value, option.choices)}`);
    }
    this.values.set(name, [...(this.values.get(name) ?? []), value ?? String(name === given)]);
  }

  /** The arguments of a command for which `--` only ends the options. */
  get names(): string[] {
    return [...this.positionals, ...this.rest];
  }

  /** Every time that the option was given. */
  all(name: string): string[] | undefined {
    return this.values.get(name);
  }

  /** The same, where commas also part the values. */
  list(name: string): string[] | undefined {
    return this.all(name)?.flatMap((value) =>
      value
        .split(",")
        .map((item) => item.trim())
        .filter(Boolean),
    );
  }

  text(name: string): string | undefined {
    return this.all(name)?.at(-1);
  }

  isOn(name: string): boolean | undefined {
    return this.values.has(name) ? this.text(name) === "true" : undefined;
  }

  number(name: string): number | undefined {
    const text = this.text(name);
    if (text === undefined || /^\d+(\.\d+)?$/.test(text)) return text === undefined ? undefined : Number(text);
    throw new UsageError(`--${name}: "${text}" is not a number. Give digits only.`);
  }

  assertNoArguments(): void {
    const [extra] = this.names;
    if (extra !== undefined) throw new UsageError(`"${extra}" is not expected here. See --help.`);
  }
}
