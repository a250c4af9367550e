import { CustomResource, type CustomResourceOptions, type Output } from "@pulumi/pulumi";
import type { z } from "zod";
import type { imageSchema } from "../provider/image/schema";
import type { Inputs } from "./inputs";

export type ImageArgs = Inputs<z.input<typeof imageSchema>>;

/** An image built from a Dockerfile, and tagged by its content. */
export class Image extends CustomResource {
  /** `repository:tag`. A preview knows it without building. */
  declare readonly ref: Output<string>;
  /** Docker's id of the image. */
  declare readonly imageId: Output<string>;

  constructor(name: string, args: ImageArgs, options?: CustomResourceOptions) {
    super("berth:index:Image", name, { ref: undefined, imageId: undefined, ...args }, options);
  }
}
