import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join, resolve } from "node:path";

export const PROJECT_FILES = ["Pulumi.yaml", "Pulumi.yml", "Pulumi.json"];

/** The nearest folder with a Pulumi project, or else `start`. Pulumi starts the plugin where `main:` points. */
export function findProjectDirectory(start: string): string {
  for (let directory = start; directory !== dirname(directory); directory = dirname(directory)) {
    if (PROJECT_FILES.some((name) => existsSync(join(directory, name)))) return directory;
  }
  return start;
}

/** Where a path is that a user wrote: from `base`, or from the home folder. */
export function onDisk(written: string, base: string): string {
  return resolve(base, written.replace(/^~(?=\/)/, homedir()));
}
