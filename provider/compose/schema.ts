import { z } from "zod";
import { nonEmptyText, text, variableName } from "../common/validate";
import { permissionsSchema } from "../docker/permission-schema";
import { hostSchema } from "../host/schema";
import { REFERENCE, TAG } from "../image";
import { absolutePath } from "../systemd/schema";
import { bootSchema, startOrderSchema } from "./boot/schema";
import { inlineFile, inlineNetwork, inlineService, inlineVolume } from "./inline-schema";

const name = z.string().regex(/^[\w.-]+$/, "is not a Compose name. Use letters, digits, _, . and -.");

const strategy = z.enum(["stop-first", "start-first"]);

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
    .optional()
    .describe(
      "Compose's project name. Default: the files' `name:`, else `<project>-<stack>-<resource>`, with a short hash if that had to be altered.",
    ),
  files: z
    .array(nonEmptyText)
    .min(1, "is empty. Name a file, or leave the property out.")
    .optional()
    .describe(
      "Compose files, merged in order. Paths start at the folder of `Pulumi.yaml`. Default: `compose.yaml` and its override, or `COMPOSE_FILE` in `.env`.",
    ),
  services: z
    .record(name, inlineService, {
      error: (issue) =>
        Array.isArray(issue.input)
          ? "is a list, but takes service definitions by name. To start services by name, use startServices."
          : undefined,
    })
    .optional()
    .describe("Services inline, with Compose's own keys, merged over `files`. With these, no default file is read."),
  volumes: z.record(name, inlineVolume).optional().describe("Inline, as in Compose."),
  networks: z.record(name, inlineNetwork).optional().describe("Inline, as in Compose."),
  secrets: z.record(name, inlineFile).optional().describe("Inline, as in Compose, or with `content`."),
  configs: z.record(name, inlineFile).optional().describe("Inline, as in Compose."),
  env: z.record(variableName, text).default({}).describe("Variables to interpolate; they win over `.env`."),
  envFiles: z
    .array(nonEmptyText)
    .min(1, "is empty. Name a file, or leave the property out.")
    .optional()
    .describe("Files of variables, in place of `.env`. Later ones win."),
  profiles: z
    .array(name)
    .optional()
    .describe("Profiles to run, beside the services that have none. Default: `COMPOSE_PROFILES` in `.env`."),
  startServices: z.array(name).default([]).describe("Services to run whatever their profile, with their dependencies."),
  images: z
    .record(name, z.string().regex(REFERENCE, 'is not an image reference. Write it like "shop/app:1.2".'))
    .default({})
    .describe("By service: replaces its image, and its `build:`."),
  tags: z
    .record(name, z.string().regex(TAG, 'is not a tag. Write it like "1.2"; a whole image goes in `images`.'))
    .default({})
    .describe("By service: replaces just the tag, and drops any digest. Applies after `images`."),
  jobs: z.array(name).default([]).describe("Services that must run to their end and exit with 0."),
  dataPaths: z
    .array(nonEmptyText)
    .default([])
    .describe("Relative paths that hold the host's data, and are never sent to it."),
  permissions: permissionsSchema.describe(
    "The [owner and mode](../permissions.md) of relative mounts, or of paths in them, by their path here.",
  ),
  watchSeconds: z
    .number()
    .min(0, "must be 0 or more.")
    .default(3)
    .describe("How long a container without a healthcheck must stay up."),
  adopt: z.boolean().default(false).describe("Take over a project that already runs."),
  directory: absolutePath
    .optional()
    .describe("The stack's own folder on the host. Default: see [Storage](../storage.md)."),
  dataDirectory: absolutePath
    .optional()
    .describe(
      "Where relative mounts are on the host. It cannot change while the stack is deployed. Default: `data`, in `directory`.",
    ),
  boot: bootSchema.optional().describe("Start the stack when the host boots. See [Boot](../boot.md)."),
  startOrder: startOrderSchema.optional().describe("Services that each wait for the one before, or for its port."),
  strategy: z
    .union([z.string().pipe(strategy), z.record(name, strategy)])
    .optional()
    .describe(
      'For all services, or by service. `"start-first"` upgrades [with no downtime](../no-downtime.md). Default: `"stop-first"`.',
    ),
  drainSeconds: z
    .number()
    .min(0, "must be 0 or more.")
    .max(3600, "must be at most 3600.")
    .optional()
    .describe("With `start-first`: how long old and new containers both get traffic. Default: 5."),
  sharedMounts: z
    .array(absolutePath)
    .optional()
    .describe(
      "With `start-first`: writable mounts, by their path in the container, that two versions may use at once.",
    ),
  removeDataOnDestroy: z
    .boolean()
    .default(false)
    .describe(
      "Remove volumes and data folders when the resource is deleted or replaced. It takes effect after an `up`.",
    ),
};

export type ComposeArguments = z.output<z.ZodObject<typeof composeShape>>;
