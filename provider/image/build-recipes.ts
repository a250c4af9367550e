// Images that BuildKit builds: from a Dockerfile on disk, or from a typed one.
import { existsSync, readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { filterTree } from "../cache/selection";
import { readSource, type Source } from "../cache/source";
import { InputError, messageOf } from "../common/errors";
import { digestOf, leaves, mapValues, type Path } from "../common/json";
import { onDisk } from "../common/project";
import type { Step } from "../common/step";
import { suggest } from "../common/suggest";
import { hasUnknown, UNKNOWN } from "../common/unknown";
import type { ArchiveContents } from "../host/archive";
import { buildImage, type Build } from "./build";
import { contextContents, NOTHING_IGNORED, readBuildContext, readFilter, type BuildContext } from "./context";
import { render } from "./dockerfile/render";
import type { Instruction } from "./dockerfile/schema";
import { Staging } from "./dockerfile/staging";
import type { Planning, Recipe } from "./recipe";
import { contentTag } from "./reference";
import type { ImageSettings } from "./schema";

const IMAGE_URL = "docker-image://";
const CONTEXT_URL = /^(docker-image|oci-layout|https?|git|ssh):\/\/|^git@/;

interface Files {
  readonly digest: unknown;
  readonly shown: Recipe["shown"];
  readonly bases: readonly string[];
  open(step: Step): Promise<Pick<Build, "files" | "contexts" | "buildArgs">>;
}

function readFile(written: string, path: Path, base: string): Buffer {
  try {
    return readFileSync(onDisk(written, base));
  } catch (error) {
    throw InputError.at(path, `cannot be read: ${messageOf(error)}. Paths start at the folder of Pulumi.yaml.`);
  }
}

async function readContext(
  context: string,
  dockerfile: string | undefined,
  planning: Planning,
): Promise<{ digest: string; open: (step: Step) => Promise<BuildContext> }> {
  const { base, cache } = planning;
  const origin = { path: ["context"], base };
  const isUnknown = hasUnknown([context, dockerfile]);
  if (!isUnknown && !cache.handleOf(context)) {
    const read = await readBuildContext(
      resolve(base, context),
      { path: dockerfile && resolve(base, dockerfile) },
      origin,
    );
    return { digest: read.digest, open: () => Promise.resolve(read) };
  }
  const source = await readSource(isUnknown ? UNKNOWN : context, origin.path, planning);
  const file = dockerfile === undefined || isUnknown ? undefined : onDisk(dockerfile, base);
  const text = file && readFile(file, ["dockerfile"], base).toString();
  const ownIgnoreFile = file && existsSync(`${file}.dockerignore`) ? `${file}.dockerignore` : undefined;
  const open = async (step: Step): Promise<BuildContext> => {
    const tree = await source.open(step);
    const read = await readBuildContext(tree.root, { path: file }, origin);
    const taken = new Set(read.tree.entries.map(({ path }) => path));
    // Its own entries, which have an archive's modes.
    return { ...read, tree: filterTree(tree, { excludes: (path) => !taken.has(path), looksInside: () => true }) };
  };
  const ignored = ownIgnoreFile && readFileSync(ownIgnoreFile, "utf8");
  return { digest: isUnknown ? UNKNOWN : digestOf([source.digest, text, ignored]), open };
}

async function fromDisk(
  { context = "", dockerfile, contexts = {} }: ImageSettings,
  planning: Planning,
): Promise<Files> {
  const main = await readContext(context, dockerfile as string | undefined, planning);
  const sources = new Map<string, Source>();
  for (const [name, written] of Object.entries(contexts)) {
    if (CONTEXT_URL.test(written)) continue;
    const origin = { path: ["contexts", name], base: planning.base };
    const ignored = (folder: string): ReturnType<typeof readFilter> =>
      readFilter([join(folder, ".dockerignore")], origin);
    sources.set(name, await readSource(written, origin.path, planning, {}, ignored));
  }
  const named = mapValues(contexts, (url, name) => {
    const source = sources.get(name);
    return !source
      ? url
      : hasUnknown(source.digest)
        ? UNKNOWN
        : contentTag(digestOf([source.digest, source.tree?.entries[0]?.kind === "folder" || source.name]));
  });
  const hasNamed = Object.keys(named).length > 0;
  return {
    digest: hasNamed ? [main.digest, named] : main.digest,
    shown: hasNamed ? { sources: named } : {},
    bases: Object.values(contexts).map((url) => url.replace(IMAGE_URL, "")),
    async open(step) {
      const files = contextContents("build", await main.open(step));
      const places = { ...contexts };
      for (const [index, [name, source]] of [...sources].entries()) {
        const tree = await source.open(step);
        places[name] = `context-${index}`;
        // A context is a folder, so a single file gets one around it.
        files[tree.entries[0]?.kind === "folder" ? places[name] : `${places[name]}/${source.name}`] = tree;
      }
      return { files, contexts: places };
    },
  };
}

async function fromInstructions(
  instructions: Instruction[],
  settings: ImageSettings,
  planning: Planning,
): Promise<Files> {
  const { target, secrets = {} } = settings;
  const staging = new Staging(planning);
  const { steps, images, stages, buildArgs } = await render(instructions, staging, Object.keys(secrets));
  if (target !== undefined && !stages.includes(target) && !hasUnknown(target)) {
    throw InputError.at(["target"], `${target} is not a stage. ${suggest(target, stages)}`);
  }
  for (const [index, step] of steps.entries()) {
    // Quoting may have respelt it.
    if (leaves(instructions[index]).some((leaf) => planning.secrets.isIn(String(leaf)))) planning.secrets.add(step);
  }
  const sources = mapValues(staging.digests, (digest) => (hasUnknown(digest) ? UNKNOWN : contentTag(digest)));
  const defaults = instructions.flatMap(({ arg }) => (typeof arg?.default === "string" ? [arg.default] : []));
  const dockerfile: ArchiveContents = {
    "build/Dockerfile": `${steps.join("\n")}\n`,
    "build/Dockerfile.dockerignore": NOTHING_IGNORED,
  };
  return {
    digest: [steps, staging.digests, buildArgs],
    shown: { steps, ...(Object.keys(sources).length > 0 && { sources }) },
    bases: [...images, ...defaults],
    open: async (step) => ({ files: { ...dockerfile, ...(await staging.open("build/context", step)) }, buildArgs }),
  };
}

export async function buildRecipe(settings: ImageSettings, planning: Planning): Promise<Recipe> {
  const { dockerfile, buildArgs = {}, target, platform, labels = {} } = settings;
  const files = await (Array.isArray(dockerfile)
    ? fromInstructions(dockerfile, settings, planning)
    : fromDisk(settings, planning));
  // A preview does not need them, and a pull request's job may not have them.
  const readSecrets = (): Build["secrets"] =>
    mapValues(settings.secrets ?? {}, (secret, id) => {
      const value = typeof secret === "string" ? secret : readFile(secret.file, ["secrets", id, "file"], planning.base);
      planning.secrets.add(value.toString());
      return value;
    });
  return {
    content: [files.digest, buildArgs, target, platform, ...(Object.keys(labels).length > 0 ? [labels] : [])],
    shown: files.shown,
    bases: [...files.bases, ...Object.values(buildArgs)],
    async make(host, reference, logins, step) {
      const secrets = readSecrets();
      const opened = await files.open(step);
      const isSecret = (value: string): boolean => planning.secrets.isIn(value);
      const build = { ...settings, contexts: undefined, ...opened, buildArgs: { ...buildArgs, ...opened.buildArgs } };
      await buildImage(host, reference, { ...build, secrets, logins, isSecret }, step);
    },
  };
}
