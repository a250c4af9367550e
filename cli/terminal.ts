// Berth's own messages go to standard error, so that standard output is a command's, or a script's to read.
import { Secrets } from "../provider/common/secrets";
import type { Reporter } from "../provider/common/step";

const COLOURS = { dim: 2, red: 31, green: 32, yellow: 33 };

export function paint(colour: keyof typeof COLOURS, text: string, stream: NodeJS.WriteStream = process.stderr): string {
  const { NO_COLOR, FORCE_COLOR, TERM } = process.env;
  const isOn = !NO_COLOR && (FORCE_COLOR ? FORCE_COLOR !== "0" : stream.isTTY && TERM !== "dumb");
  return isOn ? `\x1b[${COLOURS[colour]}m${text}\x1b[0m` : text;
}

/** All that this process has come to know. */
export const knownSecrets = new Secrets();

export class Terminal implements Reporter {
  readonly secrets = new Secrets(knownSecrets);

  constructor(
    private readonly isQuiet = false,
    private readonly prefix = "berth",
  ) {}

  private say(colour: keyof typeof COLOURS | undefined, message: string): void {
    const line = `${this.prefix}: ${this.secrets.redact(message)}`;
    process.stderr.write(`${colour ? paint(colour, line) : line}\n`);
  }

  status(message: string): void {
    if (!this.isQuiet) this.say("dim", message);
  }

  info(message: string): void {
    if (!this.isQuiet) this.say(undefined, message);
  }

  warn(message: string): void {
    this.say("yellow", `warning: ${message}`);
  }

  error(message: string): void {
    this.say("red", message);
  }
}

export function printJson(value: unknown): void {
  console.log(JSON.stringify(value, undefined, 2));
}
