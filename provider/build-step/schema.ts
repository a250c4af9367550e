import { z } from "zod";
import { leadsOut, tidyPath } from "../cache/handle";
import { selectionShape } from "../cache/selection";
import { nonEmptyText, seconds, strictObject, text, variableName } from "../common/validate";
import { hostSchema } from "../host/schema";
import { imageReference } from "../image/reference";

const innerPath = nonEmptyText.refine(
  (path) => !leadsOut(path),
  "leads out of the step's folder. Give a relative path without `..`.",
);
const output = innerPath
  .refine((path) => !/[*?]/.test(path), "has a wildcard. Name the file, or the folder that holds such files.")
  .overwrite((path) => tidyPath(path) || ".");

const input = z.union([
  nonEmptyText,
  strictObject({
    from: nonEmptyText.describe("A path, a Download, an Extraction or a BuildStep."),
    to: innerPath.describe("Its path in the step's folder."),
    ...selectionShape,
  }),
]);

export const buildStepSchema = strictObject({
  command: z
    .union([nonEmptyText, z.array(text).min(1, "is empty. Name a program.")])
    .describe("A shell script, which stops at its first failure, or a program and its arguments."),
  inputs: z
    .array(input)
    .default([])
    .describe("Paths and globs, which keep their places, and other resources. The command sees nothing else."),
  exclude: selectionShape.exclude.describe("What to leave out of the inputs that are paths or globs."),
  directory: nonEmptyText.optional().describe("The folder at which inputs start. Default: the project's."),
  outputs: z
    .union([output, z.array(output).min(1, "is empty. Name what the command makes.")])
    .describe(
      "What the command makes. A path: the step stands for that file or folder. A list: it stands for a folder that holds them.",
    ),
  env: z.record(variableName, text).optional().describe("Variables. A change runs the step again."),
  secrets: z
    .record(variableName, text)
    .optional()
    .describe(
      "Variables that are never stored. A change does not run it again, and other stacks do not share its output.",
    ),
  image: imageReference
    .optional()
    .describe("The builder image to run in, which needs `sh`. Default: none, on this machine."),
  host: hostSchema.optional().describe("The machine whose Docker runs `image`. Default: this one."),
  platform: nonEmptyText.optional().describe("Of the builder image."),
  network: z.enum(["default", "none", "host"]).optional().describe("Of the builder image."),
  timeoutSeconds: seconds.default(1800).describe("The deadline."),
}).check(({ value, issues }) => {
  for (const key of ["host", "platform", "network"] as const) {
    if (value.image !== undefined || value[key] === undefined) continue;
    const message = "is for a step that runs in a builder image. Give image too, or remove it.";
    issues.push({ code: "custom", path: [key], input: value[key], message });
  }
});

export type BuildStepSettings = z.output<typeof buildStepSchema>;
