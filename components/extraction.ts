import type { CustomResourceOptions, Output } from "@pulumi/pulumi";
import type { z } from "zod";
import type { extractionSchema } from "../provider/extraction/schema";
import { CachedFolder, type Selection, type Source } from "./cached-files";
import type { Inputs } from "./inputs";

export interface ExtractionArgs
  extends Inputs<Omit<z.input<typeof extractionSchema>, "archive" | keyof Selection>>, Selection {
  /** A tar, tar.gz or zip file. */
  archive: Source;
}

/** The wanted part of an archive, with its modes and links. */
export class Extraction extends CachedFolder {
  /** The bytes of the files that were left out. */
  declare readonly skippedSize: Output<number>;

  constructor(name: string, args: ExtractionArgs, options?: CustomResourceOptions) {
    super("Extraction", name, args, ["source", "size", "files", "skippedSize"], options);
  }
}
