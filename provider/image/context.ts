import { existsSync, readFileSync, statSync } from "node:fs";
import { join, relative, resolve } from "node:path";
import { InputError, messageOf } from "../common/errors";
import { digestOf, type Path } from "../common/json";
import { decodeText } from "../common/text";
import type { ArchiveContents } from "../host/archive";
import { scanOrRecall } from "../host/known-trees";
import type { Filter, Tree } from "../host/tree";
import { parseDockerignore, type Dockerignore } from "./dockerignore";

/** A Dockerfile, and the files that Docker would send with it. */
export interface BuildContext {
  readonly tree: Tree;
  readonly dockerfile: Buffer;
  readonly digest: string;
}

/** Where to report a fault, and the folder from which to name files. */
export interface Origin {
  readonly path: Path;
  readonly base: string;
}

function fault(origin: Origin, file: string, reason: string): InputError {
  return InputError.at(origin.path, `${relative(origin.base, file) || "."} ${reason}`);
}

export function readFilter(candidates: readonly string[], origin: Origin): Dockerignore | undefined {
  const file = candidates.find((candidate) => existsSync(candidate));
  if (file === undefined) return undefined;
  try {
    return parseDockerignore(decodeText(readFileSync(file)));
  } catch (error) {
    throw fault(origin, file, `cannot be used: ${messageOf(error)}`);
  }
}

export async function scanContextFolder(
  folder: string,
  origin: Origin,
  ownIgnoreFile?: string,
  leftOut: readonly string[] = [],
): Promise<Tree> {
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) {
    throw fault(origin, folder, "does not exist, or is not a folder. Name the folder to build from.");
  }
  const ignored = readFilter([...(ownIgnoreFile ? [ownIgnoreFile] : []), join(folder, ".dockerignore")], origin);
  const filter: Filter = {
    excludes: (path) => leftOut.includes(path) || ignored?.excludes(path) === true,
    looksInside: (path) => !leftOut.includes(path) && ignored?.looksInside(path) === true,
  };
  return scanOrRecall(folder, filter, [ignored?.content, leftOut]).catch((error: unknown) => {
    throw fault(
      origin,
      folder,
      `cannot be read: ${messageOf(error)}. List what the build does not need in .dockerignore.`,
    );
  });
}

/** `dockerfile` is a path, by default `Dockerfile` in the folder, or the Dockerfile's own text. */
export async function readBuildContext(
  folder: string,
  dockerfile: { readonly path?: string; readonly text?: string },
  origin: Origin,
  leftOut: readonly string[] = [],
): Promise<BuildContext> {
  const named = resolve(folder, dockerfile.path ?? "Dockerfile");
  const lowerCase = named.replace(/\/Dockerfile$/, "/dockerfile");
  const file = !existsSync(named) && existsSync(lowerCase) ? lowerCase : named;
  const tree = await scanContextFolder(
    folder,
    origin,
    dockerfile.text === undefined ? `${file}.dockerignore` : undefined,
    leftOut,
  );
  if (dockerfile.text === undefined && !statSync(file, { throwIfNoEntry: false })?.isFile()) {
    throw fault(origin, file, "does not exist. Add it, or name the Dockerfile in `dockerfile`.");
  }
  const content = dockerfile.text === undefined ? readFileSync(file) : Buffer.from(dockerfile.text);
  return { tree, dockerfile: content, digest: digestOf([tree.digest, content.toString("base64")]) };
}

/** The files are filtered already, maybe by other rules than the .dockerignore among them. */
export const NOTHING_IGNORED = "# nothing\n";

/** Lays a build out below `folder`, as `context/` and `Dockerfile`. */
export function contextContents(folder: string, context: BuildContext): ArchiveContents {
  return {
    [`${folder}/context`]: context.tree,
    [`${folder}/Dockerfile`]: context.dockerfile,
    [`${folder}/Dockerfile.dockerignore`]: NOTHING_IGNORED,
  };
}
