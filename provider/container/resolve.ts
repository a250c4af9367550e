// Turns a program's arguments, and the files they name, into a container's model.
import { existsSync, statSync } from "node:fs";
import { join, posix, resolve } from "node:path";
import { InputError, messageOf, type Fault } from "../common/errors";
import { filterValues, mapValues, omit } from "../common/json";
import type { Secrets } from "../common/secrets";
import { hasUnknown } from "../common/unknown";
import { scanTree, type Tree } from "../host/tree";
import { contentTag, readBuildContext, repositoryOf, type BuildContext } from "../image";
import { assertNoSecrets, ownName } from "../systemd/schema";
import { envOf, mountsOf } from "./command";
import { wordsOf } from "./forms";
import { unmountableCause } from "./mounts";
import { permissionFaults } from "./permissions";
import type { ContainerArguments, ContainerModel } from "./schema";
import { withServiceFolder } from "./service-folder";
import { relatedUnits, unitNameOf } from "./unit";

/** Linux takes 128 kB in one variable or argument. */
const LARGEST_WORD_BYTES = 128_000;
/** A value that no env file can hold reaches Docker in its own environment, where these would steer it or the shell. */
const RESERVED = /^(PATH|HOME|IFS|ENV|PS\d|OPTIND|E?UID|PPID|_|(BASH|DOCKER|LD|LC|SSL|GO)\w*|\w*_(PROXY|proxy))$/;

/** What a plan read from disk. The deployment sends exactly this. */
export interface LocalSources {
  /** By path in the container. */
  readonly configs: Record<string, Tree>;
  readonly build?: BuildContext & { readonly tag: string };
  /** The folder whose `mounts/` gives the first contents of the data. */
  readonly folder?: string;
}

async function scanConfigs(
  folder: string | undefined,
  wholeFolders: readonly string[] = [],
): Promise<Record<string, Tree>> {
  const whole = wholeFolders.map((path) => posix.resolve(path));
  const missing = whole.filter(
    (path) => folder === undefined || !statSync(join(folder, path), { throwIfNoEntry: false })?.isDirectory(),
  );
  if (folder !== undefined && !statSync(folder, { throwIfNoEntry: false })?.isDirectory()) {
    throw InputError.at(
      ["configFolder"],
      "does not exist, or is not a folder. Name the folder that mirrors the container's root.",
    );
  }
  if (missing.length > 0) {
    throw InputError.at(["wholeFolders"], `${missing.join(", ")} is not a folder in the config folder. Add it there.`);
  }
  if (folder === undefined) return {};
  try {
    const { entries } = await scanTree(folder, {
      excludes: (path) => whole.includes(`/${path}`),
      looksInside: () => false,
    });
    const paths = [...whole, ...entries.filter(({ kind }) => kind !== "folder").map(({ path }) => `/${path}`)];
    const trees: Record<string, Tree> = {};
    for (const path of paths) trees[path] = await scanTree(join(folder, path));
    return trees;
  } catch (error) {
    throw InputError.at(["configFolder"], `cannot be read: ${messageOf(error)}. Remove what cannot be sent.`);
  }
}

function faultsOf(model: ContainerModel): Fault[] {
  const faults = permissionFaults(model);
  const fault = (path: string[], reason: string): void => void faults.push({ path, reason });
  const { unit = {} } = model;
  for (const [name, value] of envOf(model).exported) {
    if (Buffer.byteLength(value) > LARGEST_WORD_BYTES) {
      fault(["env", name], "is larger than Linux allows. Give it in files.");
    } else if (!/^[A-Za-z_]\w*$/.test(name) || RESERVED.test(name)) {
      fault(
        ["env", name],
        "has several lines or over 60 kB, which a variable of this name cannot be given. Give it in files.",
      );
    }
  }
  if (wordsOf(model.command).some((word) => Buffer.byteLength(word) > LARGEST_WORD_BYTES)) {
    fault(["command"], "is larger than Linux allows. Give it in files.");
  }
  for (const key of ["started", "enabled"] as const) {
    if (unit.masked && unit[key]) fault(["unit", key], "cannot be true for a masked unit. Remove one of the two.");
  }
  if (unit.enabled === false && model.neededBy?.length) {
    fault(["neededBy"], "takes effect only in an enabled unit. Give it as needs on the other side.");
  }
  for (const key of ["needs", "neededBy"] as const) {
    if (relatedUnits(model[key]).includes(unitNameOf(model))) fault([key], "names the container itself. Remove that.");
  }
  const files = Object.keys({ ...model.configs, ...model.files });
  for (const path of files) {
    const outer = Object.keys(model.configs ?? {}).find((other) => path.startsWith(`${other}/`));
    const cause =
      posix.resolve(path) === path
        ? unmountableCause("", path)
        : "is not a plain path. Write it without . and .. and a last slash.";
    if (cause !== undefined || outer !== undefined) {
      fault(["files", path], cause ?? `lies in ${outer}, which is mounted whole. Put it there.`);
    }
  }
  const targets = [...files, ...mountsOf(model, "/").map(({ target }) => posix.resolve(target))];
  const twice = targets.find((target, index) => targets.indexOf(target) < index && !hasUnknown(target));
  if (twice !== undefined) fault(["volumes"], `${twice} is mounted twice. Keep one.`);
  return faults;
}

export async function resolveContainer(
  given: ContainerArguments,
  { projectDirectory, defaultName, secrets }: { projectDirectory: string; defaultName: string; secrets: Secrets },
): Promise<{ model: ContainerModel; sources: LocalSources }> {
  const folder = given.folder && resolve(projectDirectory, given.folder);
  const args = folder ? withServiceFolder(folder, given) : given;
  const { name = defaultName, image } = args;
  if (image === undefined) {
    throw InputError.at(["image"], "is missing. Give an image, or a folder with a service.json.");
  }
  if (!ownName.min(2).safeParse(name).success) {
    throw InputError.at(["name"], `is missing, and "${name}" is no name for a container. Give one.`);
  }
  const trees = await scanConfigs(args.configFolder && resolve(projectDirectory, args.configFolder), args.wholeFolders);
  const configs = filterValues(trees, (_, path) => args.files?.[path] === undefined);
  const isBuilt = folder && given.image === undefined && existsSync(join(folder, "Dockerfile"));
  // The data in mounts/ changes all the time, and is no reason to build.
  const context = isBuilt
    ? await readBuildContext(folder, {}, { path: ["folder"], base: projectDirectory }, ["mounts"])
    : undefined;
  const model = {
    ...omit({ ...args }, ["folder", "configFolder", "wholeFolders"]),
    name,
    image: context ? `${repositoryOf(image)}:${contentTag(context.digest)}` : image,
    configs: Object.keys(configs).length > 0 ? mapValues(configs, ({ digest }) => digest.slice(0, 16)) : undefined,
  } as ContainerModel;
  assertNoSecrets(model.unit, ["unit"], secrets);
  const faults = faultsOf(model);
  if (faults.length > 0) throw new InputError(faults);
  return { model, sources: { configs, build: context && { ...context, tag: image }, folder } };
}
