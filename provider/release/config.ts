import { z } from "zod";
import { InputError } from "../common/errors";
import { mapValues, omit, type Properties } from "../common/json";
import { nonEmptyText, seconds, strictObject, validate } from "../common/validate";
import { kubernetesConfigSchema } from "../kubernetes/config";
import { rancherConfigSchema } from "../rancher/config";
import { risksSchema } from "../risks/rules";

/** The code for a test validates it, and loads only where there is one. */
export const preflightSchema = z
  .array(z.union([nonEmptyText, strictObject({ test: z.record(z.string(), z.unknown()) })]))
  .describe("Shell lines, and tests in a throw-away environment, that must pass before the first change.");

export type Preflight = z.output<typeof preflightSchema>;

export const configSchema = strictObject({
  allowedBranches: z
    .array(nonEmptyText)
    .optional()
    .describe("Branches that may change the stack; `*` matches any text."),
  allowUncommittedChanges: z.boolean().default(true).describe("With `false`, the whole checkout must be clean."),
  preflight: preflightSchema.default([]),
  preflightTimeoutSeconds: seconds.default(1800).describe("The deadline for each line, and each test's command."),
  risks: risksSchema
    .optional()
    .describe("By rule: whether a risky setting is ignored, warned of (the default) or refused."),
  keepRevisions: z
    .int()
    .min(0, "must be 0 or more.")
    .max(50, "must be at most 50.")
    .default(2)
    .describe("How many earlier revisions, with their images and files, each host keeps. Older ones are pruned."),
  leaseSeconds: z
    .int()
    .min(5, "must be at least 5.")
    .max(86_400, "must be at most 86400 (a day).")
    .default(60)
    .describe(
      "How long a host waits for a silent deployer. Then its lock expires, and an unverified upgrade is undone.",
    ),
  lockTimeoutSeconds: z
    .number()
    .min(0, "must be 0 or more.")
    .max(86_400, "must be at most 86400 (a day).")
    .default(600)
    .describe("How long to wait for another deployer's lock. With 0, the run is refused at once."),
  rancher: rancherConfigSchema.optional().describe("The Rancher server."),
  kubernetes: kubernetesConfigSchema.optional().describe("A Kubernetes endpoint with no Rancher in front."),
});

export type Config = z.output<typeof configSchema>;

/** What Pulumi itself adds to a provider's config. */
const ENGINE_KEYS = ["version", "pluginDownloadURL", "__internal"];

/** Stack config reaches a default provider as JSON in strings. */
function fromJson(value: unknown): unknown {
  try {
    return typeof value === "string" ? JSON.parse(value) : value;
  } catch {
    return value;
  }
}

/** A misspelt key is an error: passing over it would switch a guard off. */
export function parseConfig(values: Properties): Config {
  try {
    const config = validate(configSchema, mapValues(omit(values, ENGINE_KEYS), fromJson));
    if (!config) throw new Error("Berth's config must not depend on the outputs of resources.");
    return config;
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    throw new Error(error.message.replace(/^/gm, "berth:"), { cause: error });
  }
}
