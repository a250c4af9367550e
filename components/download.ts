import type { CustomResourceOptions, Output } from "@pulumi/pulumi";
import type { z } from "zod";
import type { downloadSchema } from "../provider/download/schema";
import { CachedFiles } from "./cached-files";
import type { Inputs } from "./inputs";
import { resolveIn, type Properties } from "./properties";

export interface DownloadArgs extends Inputs<z.input<typeof downloadSchema>> {
  /** Looks up `@key` in `url` and `sha256`. */
  properties?: Properties;
}

/** A file that is fetched once, into a cache that all stacks on the machine share. */
export class Download extends CachedFiles {
  declare readonly sha256: Output<string>;
  declare readonly fileName: Output<string>;

  constructor(name: string, { properties, ...args }: DownloadArgs, options?: CustomResourceOptions) {
    const resolved = { ...args, url: resolveIn(args.url, properties), sha256: resolveIn(args.sha256, properties) };
    super("Download", name, resolved, ["source", "size", "fileName"], options);
  }
}
