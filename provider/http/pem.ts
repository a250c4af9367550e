import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { messageOf } from "../common/errors";
import { decodeText } from "../common/text";

/** Reads a setting that is PEM text, or the path of a PEM file. */
export function readPem(setting: string, value: string | undefined, projectDirectory: string): string | undefined {
  if (value === undefined || value.includes("-----BEGIN ")) return value;
  const remedy = "Give PEM text, or the path of a PEM file from the project's folder.";
  let pem: string;
  try {
    pem = decodeText(readFileSync(resolve(projectDirectory, value)));
  } catch (error) {
    // A value this long is more likely an encoded key than a path, and the system's message would print it.
    const cause = value.length > 200 ? "is neither PEM text nor a path." : `cannot be read: ${messageOf(error)}`;
    throw new Error(`${setting}: ${cause} ${remedy}`, { cause: error });
  }
  if (pem.includes("-----BEGIN ")) return pem;
  throw new Error(`${setting}: ${value} is not a PEM file. ${remedy}`);
}
