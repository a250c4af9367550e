// Runs the Pulumi CLI in a project.
import { spawnSync } from "node:child_process";
import { messageOf } from "../provider/common/errors";
import { parseJson, type Properties } from "../provider/common/json";
import { section } from "../provider/common/text";

interface Exported {
  readonly urn: string;
  readonly type: string;
  readonly id?: string;
  readonly provider?: string;
  readonly delete?: boolean;
  readonly inputs?: Properties;
  readonly outputs?: Properties;
}

export interface ConfigEntry {
  readonly value?: string;
  readonly objectValue?: unknown;
  readonly secret?: boolean;
}

export interface Answer {
  readonly status: number | null;
  readonly stdout: string;
  readonly stderr: string;
}

const SHOW_SECRETS = "--show-secrets";

function nameOf(words: readonly string[]): string {
  return `\`pulumi ${words.slice(0, 2).join(" ")}\``;
}

export class Pulumi {
  constructor(private readonly directory: string) {}

  /** A secret goes in as `input`, never as an argument. With `mayAsk`, it has the terminal, if there is one. */
  attempt(words: readonly string[], { input = "", mayAsk = false } = {}): Answer {
    const isAsking = mayAsk && process.stdin.isTTY;
    const { error, status, stdout, stderr } = spawnSync(
      "pulumi",
      [...(isAsking ? [] : ["--non-interactive", "--color=never"]), ...words],
      {
        cwd: this.directory,
        encoding: "utf8",
        maxBuffer: 1 << 29,
        ...(isAsking ? { stdio: "inherit" } : { input }),
      },
    );
    if (error && status === null) {
      const isMissing = (error as NodeJS.ErrnoException).code === "ENOENT";
      throw new Error(isMissing ? "pulumi is not on the PATH. Install the Pulumi CLI." : `pulumi: ${messageOf(error)}`);
    }
    return { status, stdout: stdout ?? "", stderr: stderr ?? "" };
  }

  run(words: readonly string[], input = "", mayAsk = false): string {
    const { status, stdout, stderr } = this.attempt(words, { input, mayAsk });
    if (status === 0) return stdout;
    const said = stderr || (words.includes(SHOW_SECRETS) ? "" : stdout);
    throw new Error(`${nameOf(words)} failed.${section("It said:", said)}`);
  }

  /** `JSON.parse` would quote the answer in its error. */
  private parsed(words: readonly string[]): unknown {
    const answer = parseJson(this.run(words));
    if (answer === undefined) throw new Error(`${nameOf(words)} printed no valid JSON. Run it yourself to see why.`);
    return answer;
  }

  json<Result>(words: readonly string[]): Result {
    return this.parsed([...words, "--json"]) as Result;
  }

  /** What is in a stack's state. */
  resources(stack: string | undefined, { showSecrets = false } = {}): Exported[] {
    const exported = this.parsed(["stack", "export", ...(showSecrets ? [SHOW_SECRETS] : []), ...stackOption(stack)]);
    return (exported as { deployment?: { resources?: Exported[] } }).deployment?.resources ?? [];
  }

  /** A stack's config, with its secrets in the clear. An object's `value` is JSON. */
  config(stack: string | undefined): Record<string, ConfigEntry> {
    return this.json(["config", SHOW_SECRETS, ...stackOption(stack)]);
  }

  /** Their short names. */
  stacks(): string[] {
    return this.json<{ name: string }[]>(["stack", "ls"]).map(({ name }) => name.replace(/^.*\//, ""));
  }
}

export function stackOption(stack: string | undefined): string[] {
  return stack === undefined ? [] : [`--stack=${stack}`];
}
