import { existsSync, readFileSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { parseDocument, type Document } from "yaml";
import { findProjectDirectory, PROJECT_FILES } from "../provider/common/project";
import { decodeText } from "../provider/common/text";
import { UsageError, type Call, type Command } from "./command";

export const DIRECTORY_OPTION: Command["options"] = {
  directory: { value: "folder", short: "C", description: "The project's folder. Default: the current one" },
};

export const PLUGIN = { name: "berth", path: "node_modules/pulumi-berth/bin" };

export function directoryOf(call: Call): string {
  const directory = resolve(call.text("directory") ?? ".");
  if (statSync(directory, { throwIfNoEntry: false })?.isDirectory()) return directory;
  throw new UsageError(`--directory: ${call.text("directory")} is not a folder. Name the project's.`);
}

/** The Pulumi project at or above that. */
export function projectOf(call: Call): string {
  return findProjectDirectory(directoryOf(call));
}

export function readProjectFile(directory: string): { path: string; document: Document } | undefined {
  const path = PROJECT_FILES.map((name) => join(directory, name)).find((name) => existsSync(name));
  if (path === undefined) return undefined;
  const document = parseDocument(decodeText(readFileSync(path)));
  if (document.errors[0]) throw new Error(`${path}: ${document.errors[0].message.replace(/:\n.*/s, ".")}`);
  return { path, document };
}

export function pluginEntryIn(document: Document): { path?: string } | undefined {
  const { plugins, packages } = (document.toJS() ?? {}) as {
    plugins?: { providers?: { name?: string; path?: string }[] };
    packages?: Record<string, unknown>;
  };
  return (
    plugins?.providers?.find(({ name }) => name === PLUGIN.name) ?? (packages?.berth === undefined ? undefined : {})
  );
}
