// Files that a resource takes in: from disk, or from another resource by way of the cache.
import { existsSync } from "node:fs";

import { basename, relative } from "node:path";
import { InputError, messageOf } from "../common/errors";
import { digestOf, formatPath, type Path } from "../common/json";
import { named } from "../common/parallel";
import { onDisk } from "../common/project";
import type { Step } from "../common/step";
import { hasUnknown, UNKNOWN } from "../common/unknown";
import { scanTree, type Filter, type Tree } from "../host/tree";
import type { Cache } from "./cache";
import { formatHandle, isDownload, leadsOut } from "./handle";
import { allOf, filterOf, filterTree, type Selection } from "./selection";

export interface Source {
  /** Its own name, where it has one that is the same in every checkout. */
  readonly name?: string;
  /** Stands for the content, and is known without fetching or building it. */
  readonly digest: string;
  /** Set for what was read from disk. */
  readonly tree?: Tree;
  open(step: Step): Promise<Tree>;
}

export interface Place {
  readonly cache: Cache;
  /** The folder at which relative paths start. */
  readonly base: string;
}

/** `ignored` gives a further filter for a folder on disk. */
export async function readSource(
  written: string,
  path: Path,
  { cache, base }: Place,
  selection: Selection = {},
  ignored?: (folder: string) => Filter | undefined,
): Promise<Source> {
  const { include, exclude } = selection;
  if (hasUnknown([written, include, exclude])) {
    return { name: UNKNOWN, digest: UNKNOWN, open: () => Promise.reject(new Error("A preview opens no files.")) };
  }
  const filter = filterOf(selection);
  const handle = cache.handleOf(written);
  if (handle) {
    if (leadsOut(handle.path) || (isDownload(handle) && handle.path.includes("/"))) {
      throw InputError.at(path, `${handle.path} is not among the files of that resource. Name a part of them.`);
    }
    return {
      name: basename(handle.path) || undefined,
      digest: digestOf([isDownload(handle) ? handle.id : formatHandle(handle), include, exclude]),
      open: async (step) => filterTree(await named(formatPath(path), () => cache.treeOf(handle, step)), filter),
    };
  }
  const file = onDisk(written, base);
  if (!existsSync(file)) {
    throw InputError.at(path, `${written} does not exist. Paths start at the folder of Pulumi.yaml.`);
  }
  const further = ignored?.(file);
  const tree = await scanTree(file, allOf(further ? [filter, further] : [filter])).catch((error: unknown) => {
    throw InputError.at(path, `${written} cannot be read: ${messageOf(error)}. Exclude what is not needed.`);
  });
  if (tree.entries.length === 0) throw InputError.at(path, `${written} is not a file or a folder. Name one.`);
  if (include && tree.entries[0]?.kind === "folder" && tree.entries.length === 1) {
    throw InputError.at(path, `nothing in ${written} matches. Check the pattern.`);
  }
  const name = basename(relative(base, file));
  return {
    name: ["", ".."].includes(name) ? undefined : name,
    digest: tree.digest,
    tree,
    open: () => Promise.resolve(tree),
  };
}

/** Reads a source that must be one file. `open` then gives its path. */
export async function readFileSource(
  written: string,
  path: Path,
  place: Place,
): Promise<Omit<Source, "open"> & { open(step: Step): Promise<string> }> {
  const source = await readSource(written, path, place, { exclude: ["**"] });
  const pathOf = ({ root, entries: [file] }: Tree): string => {
    if (file?.kind === "folder") throw InputError.at(path, "is a folder. Name a file in it.");
    return root;
  };
  if (!source.tree) return { ...source, open: async (step) => pathOf(await source.open(step)) };
  const { root, entries } = source.tree;
  const digest = entries[0]?.hash ?? "";
  pathOf(source.tree);
  const open = async (): Promise<string> => {
    if ((await scanTree(root)).entries[0]?.hash === digest) return root;
    throw new Error(`${root} changed after the plan was made. Run again.`);
  };
  return { ...source, digest, open };
}
