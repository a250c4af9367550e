import { readFileSync, statSync } from "node:fs";
import { join, relative, resolve } from "node:path";
import { getProject, getStack, RunError, runtime, secret, type Output } from "@pulumi/pulumi";
import { deepMap } from "../plain";
import { isConfigSecret, projectDirectory } from "../project";
import { decode, parse } from "./parse";
import { keyAtStart, replaceReferences } from "./references";

const LARGEST_FILE_BYTES = 10_000_000;
const LONGEST_VALUE = 1_000_000;
const LONGEST_CHAIN = 200;
const MOST_REFERENCES = 100_000;

export interface PropertiesOptions {
  /** Chooses `<name>.<profile>.properties`. Default: the stack's name. */
  readonly profile?: string;
}

function read(file: string, shown: string): Map<string, string> | undefined {
  try {
    const stats = statSync(file, { throwIfNoEntry: false });
    if (stats && stats.size > LARGEST_FILE_BYTES) throw new Error("it is larger than 10 MB. Name a file of settings.");
    return stats && parse(decode(readFileSync(file)));
  } catch (error) {
    throw new RunError(`${shown}: ${(error as Error).message}`);
  }
}

/** Settings from layers of .properties files, with Pulumi's config over them all. */
export class Properties {
  private readonly values = new Map<string, string>();
  private readonly searched: string[] = [];
  /** Those followed for the value that was last asked for. */
  private references = 0;

  constructor(
    directory: string,
    private readonly name: string,
    { profile = getStack() }: PropertiesOptions = {},
  ) {
    const root = projectDirectory() ?? process.cwd();
    if (!statSync(resolve(root, directory), { throwIfNoEntry: false })?.isDirectory()) {
      throw new RunError(`properties: ${directory} is not a folder. Paths start at the folder of Pulumi.yaml.`);
    }
    for (const layer of [".dist", "", ".local", `.${profile}`]) {
      const file = join(resolve(root, directory), `${name}${layer}.properties`);
      const values = read(file, relative(root, file));
      this.searched.push(`${relative(root, file)}${values ? "" : " (absent)"}`);
      for (const [key, value] of values ?? []) this.values.set(key, value);
    }
  }

  private configKey(key: string): string | undefined {
    return [this.name, getProject()]
      .map((space) => `${space}:${key}`)
      .find((full) => runtime.getConfig(full) !== undefined);
  }

  has(key: string): boolean {
    return this.values.has(key) || this.configKey(key) !== undefined;
  }

  private missing(key: string): RunError {
    const files = this.searched.map((file) => `\n  ${file}`).join("");
    return new RunError(
      `The property ${key} is not set. Searched:${files}\nAdd it to one of them, or run \`pulumi config set ${this.name}:${key} <value>\`.`,
    );
  }

  /** `onSecret` hears of each secret that goes into the result. */
  private valueOf(key: string, onSecret: (key: string) => void, within: readonly string[] = []): string {
    if (within.includes(key)) {
      throw new RunError(
        `The property ${key} refers to itself: ${[...within, key].join(" -> ")}. Write @@ for a plain @.`,
      );
    }
    this.references = within.length === 0 ? 0 : this.references + 1;
    if (within.length > LONGEST_CHAIN || this.references > MOST_REFERENCES) {
      throw new RunError(`The references in ${within[0]} expand too far. Use fewer within each other.`);
    }
    const configured = this.configKey(key);
    const value = configured === undefined ? this.values.get(key) : runtime.getConfig(configured);
    if (value === undefined) throw this.missing(key);
    if (configured === undefined || !isConfigSecret(configured)) return this.replace(value, onSecret, [...within, key]);
    onSecret(key);
    return value;
  }

  private replace(text: string, onSecret: (key: string) => void, within: readonly string[]): string {
    const replaced = replaceReferences(
      text,
      (key) => this.has(key),
      (key) => this.valueOf(key, onSecret, within),
    );
    if (replaced.length <= Math.max(LONGEST_VALUE, text.length)) return replaced;
    throw new RunError(`The references in ${within.at(-1) ?? text} make more than a million characters. Use fewer.`);
  }

  /** The value, with its references replaced. */
  get(key: string): string | undefined;
  get(key: string, defaultValue: string): string;
  get(key: string, defaultValue?: string): string | undefined {
    return this.has(key) ? this.require(key) : defaultValue;
  }

  require(key: string): string {
    return this.valueOf(key, (secretKey) => {
      throw new RunError(
        `The property ${secretKey} is a secret, which a plain string would expose. Use requireSecret("${key}").`,
      );
    });
  }

  requireSecret(key: string): Output<string> {
    return secret(this.valueOf(key, () => undefined));
  }

  /** Replaces the references in a text. The result is a secret output if a secret goes into it. */
  resolve(text: string): string | Output<string> {
    const secrets: string[] = [];
    const replaced = this.replace(text, (key) => secrets.push(key), []);
    if (secrets.length > 0) return secret(replaced);
    const [, first] = /^@(\w[\w.-]*)/.exec(replaced) ?? [];
    if (first !== undefined && keyAtStart(first, (key) => this.has(key)) === undefined) throw this.missing(first);
    return replaced;
  }
}

/**
 * Reads `<name>.dist.properties`, `<name>.properties`, `<name>.local.properties` and `<name>.<profile>.properties` in
 * `directory`. Later ones win, and the stack's config wins over all.
 */
export function properties(directory: string, name: string, options?: PropertiesOptions): Properties {
  return new Properties(directory, name, options);
}

/** Replaces the references in an argument that is a text, or will be one. */
export function resolveIn<Value>(value: Value, source: Properties | undefined): Value {
  if (!source) return value;
  return deepMap(value, (part) => (typeof part === "string" ? source.resolve(part) : undefined)) as Value;
}
