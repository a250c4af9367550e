import type { z } from "zod";
import { InputError } from "../common/errors";
import { filterValues, mapValues, type Properties } from "../common/json";
import type { Secrets } from "../common/secrets";
import { validate } from "../common/validate";

const SECRET_KEYS = ["secretKey", "token"];

/** A server's config, with variables in the place of the keys that it lacks. Its secrets are kept out of messages. */
export function serverConfig<Schema extends z.ZodType<Properties>>(
  schema: Schema,
  config: Properties | undefined,
  variables: Record<string, string>,
  secrets: Secrets,
): z.output<Schema> {
  const fallbacks = filterValues(
    mapValues(variables, (variable) => process.env[variable]),
    (value, key) => Boolean(value) && config?.[key] === undefined,
  );
  try {
    const merged = validate(schema, { ...config, ...fallbacks }) as z.output<Schema>;
    for (const key of SECRET_KEYS) if (typeof merged[key] === "string") secrets.add(merged[key]);
    return merged;
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    const faults = error.faults.map(({ path, reason }) => `${variables[String(path[0])]}: ${reason}`);
    throw new Error(faults.join("\n"), { cause: error });
  }
}
