// The plugin never sees these components' arguments, and a JavaScript program has no types to catch a slip.
import { RunError } from "@pulumi/pulumi";
import type { HostSpec } from "../../provider/host/schema";

export function assertKeys(property: string, value: unknown, known: readonly string[]): void {
  if (typeof value !== "object" || value === null) {
    throw new RunError(`${property}: is not an object. Give one with ${known.join(", ")}.`);
  }
  const unknown = Object.keys(value).find((key) => !known.includes(key));
  if (unknown !== undefined) {
    throw new RunError(`${property}: ${unknown} is not a known property. Use ${known.join(", ")}.`);
  }
}

/** A host that is misspelt would mean this machine. */
export function checkedHost(host: unknown): HostSpec {
  assertKeys("host", host ?? {}, ["ssh", "port", "identityFile", "sshConfig", "sudo"]);
  return host ?? {};
}
