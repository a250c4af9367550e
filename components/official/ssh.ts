// A `host`, for providers that run `ssh` themselves.
import { homedir } from "node:os";
import { isAbsolute, join, relative } from "node:path";
import type { HostSpec } from "../../provider/host/schema";
import { projectDirectory } from "../project";

/** Providers start where the program does. A relative path is the same in every checkout. */
export function fromProgram(path: string): string {
  if (path.startsWith("~/")) return join(homedir(), path.slice(1));
  return isAbsolute(path) ? path : relative(process.cwd(), join(projectDirectory() ?? process.cwd(), path)) || ".";
}

/** `place` says where a file of the project is, from where `ssh` runs. */
export function sshOptionsOf({ identityFile, sshConfig }: HostSpec, place: (path: string) => string): string[] {
  return [
    ...["-o", "BatchMode=yes"],
    // ssh replaces the ~ of a key itself.
    ...(identityFile === undefined ? [] : ["-i", identityFile.startsWith("~/") ? identityFile : place(identityFile)]),
    ...(sshConfig === undefined ? [] : ["-F", place(sshConfig)]),
  ];
}
