import type { CustomResourceOptions, Input } from "@pulumi/pulumi";
import type { z } from "zod";
import type { buildStepSchema } from "../provider/build-step/schema";
import { CachedFolder, type Selection, type Source } from "./cached-files";
import type { ImageName } from "./dockerfile";
import type { Inputs } from "./inputs";

import { resolveIn, type Properties } from "./properties";

export interface PlacedInput extends Selection {
  from: Source;
  /** Its path in the step's folder. */
  to: Input<string>;
}

export interface BuildStepArgs
  extends Inputs<Omit<z.input<typeof buildStepSchema>, "inputs" | "exclude" | "image">>, Pick<Selection, "exclude"> {
  /** Paths, globs and other resources. The command sees nothing else. */
  inputs?: Input<(Source | PlacedInput)[]>;
  /** The builder image to run in. Default: none, on this machine. */
  image?: ImageName;
  /** Looks up `@key` in `image`. */
  properties?: Properties;
}

/** A command that turns declared inputs into outputs. It runs again only if they change, or its outputs are missing. */
export class BuildStep extends CachedFolder {
  constructor(name: string, { properties, ...args }: BuildStepArgs, options?: CustomResourceOptions) {
    super(
      "BuildStep",
      name,
      { ...args, image: resolveIn(args.image, properties) },
      ["source", "size", "files"],
      options,
    );
  }
}
