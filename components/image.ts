import { interpolate, output, type CustomResourceOptions, type Input, type Output } from "@pulumi/pulumi";
import type { z } from "zod";
import type { imageSchema } from "../provider/image/schema";
import type { Source } from "./cached-files";
import { Dockerfile } from "./dockerfile";
import type { ImageResource, Inputs } from "./inputs";
import { deepMap, pinnedReferenceOf, PLAIN } from "./plain";
import { resolveIn, type Properties } from "./properties";
import { BerthResource } from "./resource";

type Settings = z.input<typeof imageSchema>;

/** Needs one of `context`, a typed `dockerfile`, `archive` and `nix`. */
export interface ImageArgs extends Inputs<Omit<Settings, "context" | "dockerfile" | "contexts" | "archive">> {
  /** The folder to build from. A typed Dockerfile needs none. */
  context?: Source;
  /** A path, or a typed Dockerfile. Default: `Dockerfile` in the context. */
  dockerfile?: Input<string> | Dockerfile;
  /** Files and images that a Dockerfile names in FROM and --from. */
  contexts?: Input<Record<string, Source | ImageResource>>;
  /** An image that another tool has saved, in Docker's or the OCI format. */
  archive?: Source;
  /** Looks up `@key` in `repository` and in a typed Dockerfile's `from`. */
  properties?: Properties;
}

/** Properties often name an image with its tag, which then becomes one of `tags`. */
function resolveNames({ repository, tags, dockerfile }: ImageArgs, properties: Properties): Partial<ImageArgs> {
  const parts = output(resolveIn(repository, properties)).apply((name) => name.split(/:(?=[^:/]*$)/));
  return {
    repository: parts.apply(([name = ""]) => name),
    tags: parts.apply(([, ...own]) => output(tags).apply((given) => [...own, ...(given ?? [])])),
    dockerfile: dockerfile instanceof Dockerfile ? dockerfile.resolve(properties) : dockerfile,
  };
}

/** An image that is tagged by its content, and made only when that changes. */
export class Image extends BerthResource {
  /** `repository:tag`. A preview knows it without building. */
  declare readonly ref: Output<string>;
  /** Docker's id of the image. */
  declare readonly imageId: Output<string>;
  /** In bytes, as Docker counts them. A state that lacks it gets it at the next refresh or update. */
  declare readonly size: Output<number>;
  /** With `push`: the registry's digest. */
  declare readonly digest: Output<string | undefined>;
  /** With `push`: `ref@digest`. */
  declare readonly pinnedRef: Output<string | undefined>;

  constructor(name: string, { properties, ...args }: ImageArgs, options?: CustomResourceOptions) {
    const asUrl = (part: unknown): unknown => {
      const reference = part instanceof Image ? part.ref : pinnedReferenceOf(part);
      return reference && interpolate`docker-image://${reference}`;
    };
    const inputs = {
      ...args,
      ...(properties && resolveNames(args, properties)),
      contexts: deepMap(args.contexts, asUrl),
    };
    super("Image", name, inputs, ["ref", "imageId", "size", "digest", "pinnedRef"], options);
  }

  [PLAIN](): Output<string> {
    return this.ref;
  }
}
