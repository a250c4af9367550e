import { existsSync } from "node:fs";
import { relative, resolve } from "node:path";
import { finished } from "node:stream/promises";
import { messageOf } from "../../provider/common/errors";
import { omit, type Properties } from "../../provider/common/json";
import { Limiter } from "../../provider/common/limiter";
import { validate } from "../../provider/common/validate";
import { logsSetting, mergeSettings } from "../../provider/environment/config-file";
import { testSchema, type TestSettings } from "../../provider/environment/schema";
import { UsageError, type Call, type Command } from "../command";
import { table } from "../help";
import { interruption } from "../interruption";
import { linesTo } from "../../provider/common/lines";
import { directoryOf } from "../project";
import { paint, printJson, Terminal } from "../terminal";
import { runOneTest, type Outcome, type Test } from "./one-test";
import { HOST_OPTIONS, settingsOf, STACK_OPTIONS } from "./options";
import { findPackages } from "./packages";

const AT_ONCE = 4;

/** One word with a space in it is a shell line, which lets it use the variables. */
function commandOf({ rest }: Call, directory: string): string | string[] | undefined {
  const [first, second] = rest;
  if (first === undefined) return undefined;
  return second === undefined && /\s/.test(first) && !existsSync(resolve(directory, first)) ? first : rest;
}

function readTest(directory: string, call: Call, name?: string): Test {
  const merged: Properties = mergeSettings(settingsOf(call, directory), {
    command: commandOf(call, directory),
    in: call.text("in"),
    keep: call.isOn("keep"),
    tunnel: call.isOn("tunnel"),
    concurrency: call.number("concurrency"),
    commandTimeoutSeconds: call.number("command-timeout"),
  });
  if (merged.command === undefined) throw new UsageError("Name the command after --, as in `berth test -- npm test`.");
  const settings = validate(testSchema, omit(merged, ["logs"])) as TestSettings;
  const logs = logsSetting.parse(call.text("logs") ?? merged.logs ?? "failure");
  return { settings, logs, directory, terminal: new Terminal(call.isOn("quiet"), name) };
}

/** Any other exit code could be a test's. */
function testIn(directory: string, call: Call, name?: string): Test {
  try {
    return readTest(directory, call, name);
  } catch (error) {
    throw new UsageError(`${name === undefined ? "" : `${name}: `}${messageOf(error)}`);
  }
}

async function runEach(call: Call, patterns: readonly string[], signal: AbortSignal): Promise<Outcome[]> {
  const top = directoryOf(call);
  const nameOf = (directory: string): string => relative(top, directory) || ".";
  // All are read first, so that a mistake in one starts none.
  const tests = findPackages(top, patterns, call.all("file")).map((directory) =>
    testIn(directory, call, nameOf(directory)),
  );
  const limit = Math.max(...tests.map(({ settings }) => settings.concurrency ?? AT_ONCE));
  const limiter = new Limiter(limit);
  new Terminal(call.isOn("quiet")).info(`Testing ${tests.length} stacks, at most ${limit} at once.`);
  const outcomes = await Promise.all(
    tests.map((test) =>
      limiter.run(async () => {
        const output = linesTo(
          call.isOn("json") ? process.stderr : process.stdout,
          (line) => `${nameOf(test.directory)} | ${line}`,
        );
        const outcome = await runOneTest({ ...test, output }, signal);
        await finished(output.end());
        return outcome;
      }),
    ),
  );
  const verdictOf = ({ exitCode }: Outcome): string =>
    exitCode === 0 ? paint("green", "passed") : paint("red", `failed with ${exitCode}`);
  console.error(table(outcomes.map((outcome) => [nameOf(outcome.directory), verdictOf(outcome)])));
  return outcomes;
}

export const testCommand: Command = {
  summary: "Run a command against a throw-away copy of a Compose stack",
  synopsis: "[options] -- <command>",
  description: `Builds the stack, brings it up under a name of its own, waits for its health, runs the command, and removes the
stack. The command finds each service in <SERVICE>_HOST, <SERVICE>_PORT and <SERVICE>. The exit code is the
command's, or 125 if the stack did not come up. berth.yaml can hold defaults for the options.`,
  options: {
    ...STACK_OPTIONS,
    in: { value: "service", description: "Run the command in this service, on the stack's network" },
    keep: { description: "Leave the stack up, for the next run to reuse" },
    logs: {
      value: "when",
      choices: logsSetting.options,
      description: "When to show the containers' logs. Default: failure",
    },
    "command-timeout": { value: "seconds", description: "The command's deadline. Default: none" },
    each: { value: "glob", description: "Run in every folder that matches and has a stack" },
    concurrency: { value: "count", description: `The most environments at once. Default: ${AT_ONCE} with --each` },
    tunnel: { description: "Reach all of the host's TCP ports through SSH" },
    ...HOST_OPTIONS,
    json: { description: "Print the outcomes as JSON, and the command's output to standard error" },
  },

  async run(call) {
    const [stray] = call.positionals;
    const patterns = call.all("each");
    if (stray !== undefined) {
      throw new UsageError(
        `"${stray}" is not an option. Put the command after --${patterns ? ", and the glob of --each in quotes" : ""}.`,
      );
    }
    const output = call.isOn("json") ? process.stderr : undefined;
    const outcomes = patterns
      ? await runEach(call, patterns, interruption())
      : [await runOneTest({ ...testIn(directoryOf(call), call), output }, interruption())];
    if (call.isOn("json")) printJson(outcomes);
    return outcomes.find(({ exitCode }) => exitCode !== 0)?.exitCode;
  },
};
