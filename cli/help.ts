import type { Command, Group } from "./command";

export function table(rows: readonly (readonly string[])[]): string {
  const widthOf = (column: number): number => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  return rows
    .map((row) =>
      row
        .map((cell, column) => cell.padEnd(widthOf(column)))
        .join("  ")
        .trimEnd(),
    )
    .join("\n");
}

export function helpOf(name: string, command: Command | Group): string {
  if ("commands" in command) {
    const rows = Object.entries(command.commands).map(([word, { summary }]) => [`  ${word}`, summary]);
    return `Usage: ${name} <command> [--help]\n\n${table(rows)}`;
  }
  const rows = Object.entries(command.options).map(([long, { short, value, choices, description }]) => [
    `  ${short ? `-${short}, ` : ""}--${long}${value ? ` <${choices?.join("|") ?? value}>` : ""}`,
    description,
  ]);
  return [`Usage: ${name} ${command.synopsis}`, command.description ?? `${command.summary}.`, table(rows)]
    .filter(Boolean)
    .join("\n\n");
}
