// The shell asks `berth __complete`, so a script that was installed once follows every later version.
import { UsageError, type Command, type Group } from "./command";

const SCRIPTS: Record<string, string> = {
  bash: `_berth() { COMPREPLY=($("\${COMP_WORDS[0]}" __complete "\${COMP_WORDS[@]:1:COMP_CWORD}")); }
complete -o default -F _berth berth`,
  zsh: `#compdef berth
_berth() {
  local -a found
  found=(\${(f)"$("\${words[1]}" __complete "\${(@)words[2,CURRENT]}")"})
  if (( $#found )); then compadd -- $found; else _files; fi
}
compdef _berth berth`,
  fish: `complete -c berth -a '(berth __complete (commandline -opc)[2..-1] (commandline -ct | string collect -a))'`,
};

/** What the last word may become. Nothing leaves it to the shell, which offers files. */
export function complete(command: Command | Group, words: readonly string[]): string[] {
  const [first = "", ...others] = words;
  const typed = words.at(-1) ?? "";
  const fitting = (choices: readonly string[] = []): string[] => choices.filter((choice) => choice.startsWith(typed));
  if ("commands" in command) {
    const next = Object.hasOwn(command.commands, first) ? command.commands[first] : undefined;
    return others.length === 0 ? fitting(Object.keys(command.commands)) : next ? complete(next, others) : [];
  }
  if (words.slice(0, -1).includes("--")) return [];
  const [, before] =
    Object.entries(command.options).find(([name, { short }]) =>
      [`--${name}`, `-${short}`].includes(words.at(-2) ?? ""),
    ) ?? [];
  if (before?.value) return fitting(before.choices);
  return fitting(
    typed.startsWith("-") ? [...Object.keys(command.options), "help"].map((name) => `--${name}`) : command.choices,
  );
}

export const completionCommand: Command = {
  summary: "Print the completion script for a shell",
  synopsis: "<bash|zsh|fish>",
  description: 'Prints the completion script for a shell. In ~/.bashrc: eval "$(berth completion bash)"',
  options: {},
  choices: Object.keys(SCRIPTS),
  run({ positionals: [shell = ""] }) {
    if (!Object.hasOwn(SCRIPTS, shell)) throw new UsageError("Name the shell: bash, zsh or fish.");
    console.log(SCRIPTS[shell]);
  },
};
