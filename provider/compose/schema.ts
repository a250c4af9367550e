import { z } from "zod";
import { nonEmptyText, text, variableName } from "../common/validate";
import { hostSchema } from "../host/schema";
import { REFERENCE, TAG } from "../image";
import { absolutePath } from "../systemd/schema";
import { bootSchema, startOrderSchema } from "./boot/schema";
import { inlineFile, inlineNetwork, inlineService, inlineVolume } from "./inline-schema";

const name = z.string().regex(/^[\w.-]+$/, "is not a Compose name. Use letters, digits, _, . and -.");

/** The arguments of a Compose target. */
export const composeShape = {
  host: hostSchema.optional().describe("Default: this machine."),
  projectName: z
    .string()
    .regex(
      /^[a-z0-9][a-z0-9_-]*$/,
      "is not a Compose project name. Use lower-case letters, digits, - and _, and start with a letter or digit.",
    )
    .max(100, "is too long. Use at most 100 characters.")
    .optional(),
  files: z.array(nonEmptyText).min(1, "is empty. Name a file, or leave the property out.").optional(),
  services: z
    .record(name, inlineService, {
      error: (issue) =>
        Array.isArray(issue.input)
          ? "is a list, but takes service definitions by name. To start services by name, use startServices."
          : undefined,
    })
    .optional(),
  volumes: z.record(name, inlineVolume).optional(),
  networks: z.record(name, inlineNetwork).optional(),
  secrets: z.record(name, inlineFile).optional(),
  configs: z.record(name, inlineFile).optional(),
  env: z.record(variableName, text).default({}).describe("Variables to interpolate; they win over `.env`."),
  envFiles: z
    .array(nonEmptyText)
    .min(1, "is empty. Name a file, or leave the property out.")
    .optional()
    .describe("Files of variables, in place of `.env`. Later ones win."),
  profiles: z.array(name).optional(),
  startServices: z.array(name).default([]).describe("Services to run whatever their profile."),
  images: z
    .record(name, z.string().regex(REFERENCE, 'is not an image reference. Write it like "shop/app:1.2".'))
    .default({}),
  tags: z
    .record(name, z.string().regex(TAG, 'is not a tag. Write it like "1.2"; a whole image goes in `images`.'))
    .default({}),
  jobs: z.array(name).default([]).describe("Services that must run to their end and exit with 0."),
  dataPaths: z
    .array(nonEmptyText)
    .default([])
    .describe("Relative paths that hold the host's data, and are never sent to it."),
  watchSeconds: z
    .number()
    .min(0, "must be 0 or more.")
    .default(3)
    .describe("How long a container without a healthcheck must stay up."),
  adopt: z.boolean().default(false).describe("Take over a project that already runs."),
  directory: absolutePath.optional().describe("The stack's own folder on the host."),
  dataDirectory: absolutePath
    .optional()
    .describe("Where relative mounts are on the host. Default: data, in that folder."),
  boot: bootSchema.optional().describe("Start the stack when the host boots."),
  startOrder: startOrderSchema.optional().describe("Services that each wait for the one before, or for its port."),
  removeDataOnDestroy: z.boolean().default(false),
};

export type ComposeArguments = z.output<z.ZodObject<typeof composeShape>>;
