import { readFileSource } from "../cache/source";
import { during } from "../common/step";
import { validate } from "../common/validate";
import { extract } from "../extraction";
import { extractionSchema } from "../extraction/schema";
import { derived } from "./derived";

export const extraction = derived({
  kind: "extraction",
  contentKeys: ["archiveDigest", "strip", "include", "exclude", "allowOutsideLinks"],
  ignorable: ["strip", "include", "exclude", "allowOutsideLinks", "maxBytes", "maxEntries", "timeoutSeconds"],
  unstored: [],
  figures: { skippedSize: ({ skippedSize }) => skippedSize },

  async plan(args, { run }) {
    const settings = validate(extractionSchema, args);
    if (!settings) return undefined;
    const archive = await readFileSource(settings.archive, ["archive"], {
      cache: run.cache,
      base: run.projectDirectory,
    });
    return {
      inputs: { ...settings, archiveDigest: archive.digest },
      path: "",
      timeoutSeconds: settings.timeoutSeconds,
      async make(_, { content }, step) {
        const file = await archive.open(step);
        return during(step.report, `unpacking ${archive.name}`, () => extract(file, content, settings, step));
      },
    };
  },
});
