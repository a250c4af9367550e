// What Node and libraries print by themselves passes no reporter: warnings, traces, and errors that nobody caught.
import { writeSync } from "node:fs";
import { messageOf } from "./errors";
import type { Secrets } from "./secrets";

/** Node would also print the error's properties and its line of source, cut and escaped in ways that no mask knows. */
function describeCrash(error: unknown, secrets: Secrets): string {
  try {
    return secrets.redact((error instanceof Error && error.stack) || messageOf(error));
  } catch {
    return "Its error cannot be shown without the risk of showing a secret.";
  }
}

/** Redacts all text on standard error, and ends the process with code 1 at an error that nobody caught. */
export function redactProcess(secrets: Secrets): void {
  const write = process.stderr.write.bind(process.stderr) as (chunk: unknown, ...rest: unknown[]) => boolean;
  process.stderr.write = (chunk: unknown, ...rest: unknown[]): boolean =>
    write(typeof chunk === "string" ? secrets.redact(chunk) : chunk, ...rest);
  const crash = (error: unknown): void => {
    try {
      writeSync(process.stderr.fd, `Berth has crashed. Please report this:\n${describeCrash(error, secrets)}\n`);
    } finally {
      process.exit(1);
    }
  };
  process.on("uncaughtException", crash).on("unhandledRejection", crash);
}
