// The `berth` command line.
import { redactProcess } from "../provider/common/crash";
import { messageOf } from "../provider/common/errors";
import { manifest } from "../provider/common/manifest";
import { suggest } from "../provider/common/suggest";
import { Call, UsageError, type Command, type Group } from "./command";
import { complete, completionCommand } from "./completion";
import { envCommands } from "./environment/env";
import { testCommand } from "./environment/test";
import { helpOf } from "./help";
import { importCommand } from "./import/command";
import { exitCodeOf, Interrupted } from "./interruption";
import { logsCommand } from "./operations/logs";
import { historyCommand, statusCommand } from "./operations/reports";
import { rollbackCommand } from "./operations/rollback";
import { planCommand } from "./plan/command";
import { doctorCommand } from "./setup/doctor";
import { initCommand } from "./setup/init";
import { knownSecrets, paint } from "./terminal";

const BERTH: Group = {
  summary: "",
  commands: {
    init: initCommand,
    doctor: doctorCommand,
    plan: planCommand,
    status: statusCommand,
    logs: logsCommand,
    history: historyCommand,
    rollback: rollbackCommand,
    test: testCommand,
    env: envCommands,
    import: importCommand,
    completion: completionCommand,
  },
};

async function execute(name: string, command: Command, words: readonly string[]): Promise<number | void> {
  try {
    const call = new Call(words, { ...command.options, help: { short: "h", description: "" } });
    return call.isOn("help") ? console.log(helpOf(name, command)) : await command.run(call);
  } catch (error) {
    if (!(error instanceof UsageError) || command.usageExitCode === undefined) throw error;
    console.error(error.message);
    return command.usageExitCode;
  }
}

async function dispatch(name: string, command: Command | Group, words: readonly string[]): Promise<number | void> {
  if (!("commands" in command)) return execute(name, command, words);
  const [first, ...others] = words;
  if (first === undefined) throw new UsageError(helpOf(name, command));
  if (first === "help" && others.length > 0) return dispatch(name, command, [...others, "--help"]);
  if (["--help", "-h", "help"].includes(first)) return console.log(helpOf(name, command));
  const next = Object.hasOwn(command.commands, first) ? command.commands[first] : undefined;
  if (!next) throw new UsageError(`"${first}" is not a command. ${suggest(first, Object.keys(command.commands))}`);
  return dispatch(`${name} ${first}`, next, others);
}

async function main(words: readonly string[]): Promise<number | void> {
  if (words[0] === "--version") return console.log(manifest().version);
  if (words[0] !== "__complete") return dispatch("berth", BERTH, words);
  for (const word of complete(BERTH, words.slice(1))) console.log(word);
}

redactProcess(knownSecrets);
// A reader that has gone, as `head` does, must not stop a teardown.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => undefined);

main(process.argv.slice(2)).then(
  (code) => (process.exitCode = code ?? 0),
  (error: unknown) => {
    console.error(error instanceof UsageError ? error.message : paint("red", knownSecrets.redact(messageOf(error))));
    process.exitCode = error instanceof UsageError ? 2 : error instanceof Interrupted ? exitCodeOf(error.signal) : 1;
  },
);
