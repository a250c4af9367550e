import { z } from "zod";
import { selectionShape } from "../cache/selection";
import { nonEmptyText, seconds, strictObject } from "../common/validate";

const count = z.int().min(1, "must be above 0.");

export const extractionSchema = strictObject({
  archive: nonEmptyText.describe(
    "A tar, tar.gz or zip file, told by its content: a path, a Download, or an output of a BuildStep.",
  ),
  strip: z
    .int()
    .min(0, "must be 0 or more.")
    .default(0)
    .describe("Leading folders to drop, not counting `./`. Patterns match what is left."),
  ...selectionShape,
  allowOutsideLinks: z
    .boolean()
    .default(false)
    .describe("Keep symbolic links that are absolute, or lead out of the folder."),
  maxBytes: count.default(10_000_000_000).describe("The most that the archive may unpack to, excluded files too."),
  maxEntries: count.default(200_000).describe("The most entries that it may have."),
  timeoutSeconds: seconds.default(1800).describe("The deadline."),
});

export type ExtractionSettings = z.output<typeof extractionSchema>;
