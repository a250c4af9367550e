// Decides each service's image: replaced, retagged, or built and named after its content.
import { resolve } from "node:path";
import { gatherFaults, InputError } from "../../common/errors";
import { asProperties, digestOf, mapValues, omit } from "../../common/json";
import { hasUnknown, UNKNOWN } from "../../common/unknown";
import type { Tree } from "../../host/tree";
import { contentTag, readBuildContext, repositoryOf, scanContextFolder, withTag, type BuildContext } from "../../image";
import { isRelative, type Build, type Service } from "../model";
import { isInherited, withOtherImages } from "../other-images";
import type { ComposeArguments } from "../schema";

/** What was read from disk for a `build:` service. */
export interface BuildSources {
  /** None for a context that is a URL. */
  readonly context?: BuildContext;
  readonly additional: Record<string, Tree>;
  /** The services whose images this build starts from. */
  readonly bases: string[];
  /** Texts that may name an Image of the program. */
  readonly images: string[];
}

/** These say where a build's files are or how fast it is, not what it makes. */
const NOT_CONTENT = ["context", "dockerfile", "additional_contexts", "tags", "cache_from", "cache_to"];

/** Its hooks that ran in the former image follow. */
function setImage(service: Service, image: string): void {
  const following = withOtherImages(service, (other) => (isInherited(other, service) ? image : other.reference));
  Object.assign(service, following, { image });
}

export function replaceImages(
  services: Record<string, Service>,
  { images, tags }: Pick<ComposeArguments, "images" | "tags">,
): void {
  for (const [name, service] of Object.entries(services)) {
    const [image, tag] = [images[name], tags[name]];
    if (image !== undefined) setImage(Object.assign(service, { build: undefined }), image);
    if (tag === undefined) continue;
    if (!service.image) {
      throw InputError.at(
        ["tags", name],
        `${name} is built, and has no image to tag. Give it an \`image:\`, or use \`images\`.`,
      );
    }
    setImage(service, withTag(service.image, tag));
  }
}

function sameImage(a: string, b: string): boolean {
  return a.replace(/:latest$/, "") === b.replace(/:latest$/, "");
}

async function readSources(
  name: string,
  build: Build,
  services: Record<string, Service>,
  directory: string,
): Promise<BuildSources> {
  const origin = { path: ["services", name, "build"], base: directory };
  if (build.context.startsWith("~")) {
    throw InputError.at(origin.path, "starts at a home folder, which differs between machines. Use a relative path.");
  }
  const dockerfile = { path: build.dockerfile, text: build.dockerfile_inline };
  const context = isRelative(build.context)
    ? await readBuildContext(resolve(directory, build.context), dockerfile, origin)
    : undefined;
  const additional: Record<string, Tree> = {};
  for (const [key, path] of Object.entries(build.additional_contexts ?? {})) {
    if (isRelative(path)) additional[key] = await scanContextFolder(resolve(directory, path), origin);
  }
  const parents = [...(context?.dockerfile.toString() ?? "").matchAll(/^\s*FROM\s+(?:--\S+\s+)*(\S+)/gim)].map(
    ([, from = ""]) => from,
  );
  const isBase = ([other, { build: theirs, image }]: [string, Service]): boolean =>
    other !== name &&
    theirs !== undefined &&
    (Object.values(build.additional_contexts ?? {}).includes(`service:${other}`) ||
      parents.some((from) => image && sameImage(from, image)));
  return {
    context,
    additional,
    bases: Object.entries(services)
      .filter(isBase)
      .map(([other]) => other),
    images: [
      ...parents,
      ...Object.values(asProperties(build.args)).map(String),
      ...Object.values(build.additional_contexts ?? {}).map((url) => url.replace("docker-image://", "")),
    ],
  };
}

/** Gives each `build:` service an image named after its content. Returns the sources by service. */
export async function nameBuiltImages(
  services: Record<string, Service>,
  projectName: string,
  directory: string,
): Promise<Record<string, BuildSources>> {
  const built = Object.entries(services).flatMap(([name, service]) =>
    service.build ? [{ name, service, build: service.build }] : [],
  );
  const sources: Record<string, BuildSources> = {};
  await gatherFaults(
    built.map(({ name, build }) => async () => {
      if (!hasUnknown(build)) sources[name] = await readSources(name, build, services, directory);
    }),
  );

  const digest = (name: string, path: readonly string[]): string => {
    if (path.includes(name)) {
      throw InputError.at(
        ["services", name, "build"],
        `starts from itself (${[...path, name].join(" > ")}). Break the cycle.`,
      );
    }
    const [service, read] = [services[name], sources[name]];
    if (!service?.build || !read) return UNKNOWN;
    const parts = {
      options: omit(service.build, NOT_CONTENT),
      platform: service.platform,
      context: read.context?.digest ?? [service.build.context, service.build.dockerfile],
      additional: mapValues(
        service.build.additional_contexts ?? {},
        (value, key) => read.additional[key]?.digest ?? value,
      ),
      bases: read.bases.toSorted().map((base) => digest(base, [...path, name])),
    };
    return hasUnknown(parts) ? UNKNOWN : contentTag(digestOf(parts));
  };

  for (const { name, service, build } of built) {
    const declared = service.image as string | undefined;
    const repository = declared
      ? repositoryOf(declared)
      : `${projectName}-${name}`
          .toLowerCase()
          .match(/[a-z0-9]+/g)
          ?.join("-");
    const image = `${repository}:${digest(name, [])}`;
    setImage(service, image);
    if (declared) build.tags = [...new Set([declared, ...(build.tags ?? [])])];
    // A worker, a hook or a volume that names the image of a built service gets that very build.
    const isNamed = (reference: string): boolean => sameImage(reference, declared ?? `${projectName}-${name}`);
    for (const other of Object.values(services)) {
      if (declared && !other.build && isNamed(other.image)) setImage(other, image);
      // A volume may also name the service.
      const following = withOtherImages(other, ({ reference, of }) =>
        isNamed(reference) || (!declared && of === "volume" && reference === name) ? image : reference,
      );
      Object.assign(other, following);
    }
  }
  return sources;
}
