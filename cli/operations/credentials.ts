// A server's keys may have been rotated since the last `up` stored them.
import { messageOf } from "../../provider/common/errors";
import { asProperties, mapValues, parseJson, type Properties } from "../../provider/common/json";
import type { Pulumi } from "../pulumi";
import type { Terminal } from "../terminal";

export const SERVER_KEYS = ["rancher", "kubernetes"];

function urlOf(server: unknown): unknown {
  return asProperties(typeof server === "string" ? parseJson(server) : server).url;
}

/**
 * Takes the default provider's stored config, and gives it with the servers as the stack's config has them. One whose
 * URL has changed stays as it was: what is deployed is still on the old server, which must not get the new one's keys.
 */
export function withCurrentKeys(
  stored: Properties,
  pulumi: Pulumi,
  stack: string | undefined,
  terminal: Terminal,
): Properties {
  if (!SERVER_KEYS.some((key) => key in stored)) return stored;
  try {
    const config = pulumi.config(stack);
    return mapValues(stored, (server, key) => {
      const { value, secret } = config[`berth:${key}`] ?? {};
      if (!SERVER_KEYS.includes(key) || value === undefined || urlOf(value) !== urlOf(server)) return server;
      if (secret) terminal.secrets.add(value);
      return value;
    });
  } catch (error) {
    terminal.warn(`The servers' keys are those of the last \`up\`, as the config cannot be read. ${messageOf(error)}`);
    return stored;
  }
}
