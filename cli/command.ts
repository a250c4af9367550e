export interface Command {
  readonly summary: string;
  readonly usage: string;
  run(words: string[]): void;
}

/** The command line itself is wrong. */
export class UsageError extends Error {}
