import { z } from "zod";
import { InputError } from "../common/errors";
import { mapValues, omit, type Properties } from "../common/json";
import { nonEmptyText, seconds, strictObject, validate } from "../common/validate";
import { kubernetesConfigSchema } from "../kubernetes/config";
import { rancherConfigSchema } from "../rancher/config";

/** The code for a test validates it, and loads only where there is one. */
export const preflightSchema = z
  .array(z.union([nonEmptyText, strictObject({ test: z.record(z.string(), z.unknown()) })]))
  .describe("Shell lines, and tests in a throw-away environment, that must pass before the first change.");

export type Preflight = z.output<typeof preflightSchema>;

const configSchema = strictObject({
  allowedBranches: z
    .array(nonEmptyText)
    .optional()
    .describe("Branches that may change the stack; `*` matches any text."),
  allowUncommittedChanges: z.boolean().default(true),
  preflight: preflightSchema.default([]),
  preflightTimeoutSeconds: seconds.default(1800),
  rancher: rancherConfigSchema.optional(),
  kubernetes: kubernetesConfigSchema.optional(),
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
