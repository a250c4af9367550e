// The `berth` command line.
import { messageOf } from "../provider/common/errors";
import { suggest } from "../provider/common/suggest";
import { UsageError, type Command } from "./command";
import { importCommand } from "./import/command";

const COMMANDS = new Map<string, Command>([["import", importCommand]]);

function usage(): string {
  const lines = [...COMMANDS].map(([name, { summary }]) => `  ${name}  ${summary}`);
  return `Usage: berth <command> [--help]\n\n${lines.join("\n")}`;
}

function main([name, ...words]: string[]): void {
  if (name === undefined) throw new UsageError(usage());
  if (["--help", "-h", "help"].includes(name)) return console.log(usage());
  const command = COMMANDS.get(name);
  if (!command) throw new UsageError(`"${name}" is not a command. ${suggest(name, [...COMMANDS.keys()])}`);
  if (words.includes("--help") || words.includes("-h")) return console.log(command.usage);
  command.run(words);
}

try {
  main(process.argv.slice(2));
} catch (error) {
  console.error(messageOf(error));
  process.exitCode = error instanceof UsageError ? 2 : 1;
}
