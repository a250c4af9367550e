// What a step's command gets to see.
import { createWriteStream, existsSync, realpathSync } from "node:fs";
import { chmod, mkdir, readlink, symlink } from "node:fs/promises";
import { dirname, join, posix, relative } from "node:path";
import { pipeline } from "node:stream/promises";
import { leadsOut, tidyPath } from "../cache/handle";
import { isValidPattern, unmatched } from "../cache/selection";
import { readSource, type Place, type Source } from "../cache/source";
import { InputError } from "../common/errors";
import type { Path } from "../common/json";
import { all } from "../common/parallel";
import { onDisk } from "../common/project";
import type { Step } from "../common/step";
import { hasUnknown } from "../common/unknown";
import { unchanged } from "../host/archive";
import { foldersAbove, modeOf, type Entry, type Tree } from "../host/tree";
import type { BuildStepSettings } from "./schema";

export interface Input {
  /** Its path in the step's folder. */
  readonly to: string;
  readonly source: Source;
}

/** Makes a glob of a path on disk or a pattern, from the step's directory. */
function globOf(written: string, path: Path, base: string): string {
  const file = onDisk(written, base);
  const inside = relative(base, file) || ".";
  if (leadsOut(inside)) {
    throw InputError.at(path, `${written} lies outside the step's directory. Write { from, to } to give it a place.`);
  }
  if (existsSync(file)) return inside.replace(/[*?[\]{}\\!]/g, "\\$&");
  if (isValidPattern(inside) && /[*?[{]/.test(inside)) return inside;
  throw InputError.at(path, `${written} does not exist. Paths start at directory, or the folder of Pulumi.yaml.`);
}

/** Such an input means what the link leads to. */
function isBehindLink(written: string, base: string): boolean {
  const inside = relative(base, onDisk(written, base));
  return (
    !leadsOut(inside) &&
    existsSync(join(base, inside)) &&
    realpathSync(join(base, inside)) !== join(realpathSync(base), inside)
  );
}

/** All plain paths and globs become one input, which keeps their places. */
export async function readInputs(settings: BuildStepSettings, project: Place): Promise<Input[]> {
  const base = onDisk(settings.directory ?? ".", project.base);
  if (!existsSync(base)) throw InputError.at(["directory"], `${settings.directory} does not exist. Name a folder.`);
  const place = { ...project, base };
  const inputs: Input[] = [];
  const globs = new Map<string, number>();
  for (const [index, input] of settings.inputs.entries()) {
    const path = ["inputs", index];
    if (typeof input !== "string") {
      inputs.push({ to: tidyPath(input.to), source: await readSource(input.from, [...path, "from"], place, input) });
    } else if (hasUnknown(input) || place.cache.handleOf(input)) {
      const source = await readSource(input, path, place);
      inputs.push({ to: source.name ?? "", source });
    } else if (isBehindLink(input, base)) {
      inputs.push({ to: relative(base, onDisk(input, base)), source: await readSource(input, path, place) });
    } else {
      globs.set(globOf(input, path, base), index);
    }
  }
  if (globs.size === 0) return inputs;
  const source = await readSource(".", ["inputs"], place, { include: [...globs.keys()], exclude: settings.exclude });
  const found = source.tree?.entries.map((entry) => entry.path);
  const faults = (found ? unmatched([...globs.keys()], found) : []).map((glob) => ({
    path: ["inputs", globs.get(glob) ?? 0],
    reason: `${glob} matches nothing, is excluded, or lies behind a link. Correct it, or write { from, to }.`,
  }));
  if (faults.length > 0) throw new InputError(faults);
  return [{ to: "", source }, ...inputs];
}

/** Fails unless all that the inputs have in common is folders. */
export async function openInputs(inputs: readonly Input[], step: Step): Promise<{ to: string; tree: Tree }[]> {
  const opened = await all(inputs, async ({ to, source }) => ({ to, tree: await source.open(step) }));
  const kinds = new Map<string, Entry["kind"]>([["", "folder"]]);
  const claim = (path: string, kind: Entry["kind"]): void => {
    if (kinds.has(path) && (kind !== "folder" || kinds.get(path) !== kind)) {
      throw InputError.at(["inputs"], `two of them are at ${path || "."}. Give one another place with { from, to }.`);
    }
    kinds.set(path, kind);
  };
  for (const { to, tree } of opened) {
    for (const above of foldersAbove(to)) claim(above, "folder");
    for (const { path, kind } of tree.entries) claim(tidyPath(posix.join(to, path)), kind);
  }
  return opened;
}

/** Copies, so that the command cannot change the checkout or the cache. */
export async function copyTree(tree: Tree, to: string, signal: AbortSignal): Promise<void> {
  await mkdir(dirname(to), { recursive: true });
  for (const entry of tree.entries) {
    const [original, copy] = [join(tree.root, entry.path), join(to, entry.path)];
    if (entry.kind === "folder") await mkdir(copy, { recursive: true });
    else if (entry.kind === "link") await symlink(await readlink(original), copy);
    else await pipeline(unchanged(original, entry), createWriteStream(copy, { flags: "wx" }), { signal });
    if (entry.kind !== "link") await chmod(copy, (modeOf(entry) & 0o777) | (entry.kind === "folder" ? 0o700 : 0o600));
  }
}
