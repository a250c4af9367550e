// Writes an environment into a stack's config through the CLI, which knows the stack's file and its secrets provider.
import { asProperties, filterValues, mapValues, same, type Properties } from "../../provider/common/json";
import type { ConfigEntry, Pulumi } from "../pulumi";
import type { Environment } from "./deployment-conf";

const RANCHER = "berth:rancher";

function entryOf(value: unknown): ConfigEntry {
  return typeof value === "object"
    ? { value: JSON.stringify(value), objectValue: value }
    : { value: JSON.stringify(value) };
}

/** The keys that the stack has already, with other values. */
export function conflictsOf(pulumi: Pulumi, { name, rules, rancher, keys }: Environment): string[] {
  const config = pulumi.config(name);
  const stored = asProperties(config[RANCHER]?.objectValue);
  const isOther = (old: unknown, value: unknown): boolean =>
    old !== undefined && value !== undefined && !same(old, value);
  const server: Properties = { ...rancher, ...keys };
  return [
    ...Object.keys(filterValues(rules, (value, key) => isOther(config[key]?.value, entryOf(value).value))),
    ...Object.keys(filterValues(server, (value, key) => isOther(stored[key]?.toString(), value))).map(
      (key) => `${RANCHER}.${key}`,
    ),
  ];
}

export function writeConfig(pulumi: Pulumi, { name, rules, rancher, keys }: Environment): void {
  const stack = `--stack=${name}`;
  pulumi.run(["config", "set-all", stack, `--json=${JSON.stringify(mapValues(rules, entryOf))}`]);
  // By path, so that the other keys under it stay.
  const server = Object.entries(rancher).map(([key, value]) => `--plaintext=${RANCHER}.${key}=${value}`);
  pulumi.run(["config", "set-all", stack, "--path", ...server]);
  for (const [key, value] of Object.entries(keys)) {
    if (value !== undefined) pulumi.run(["config", "set", stack, "--secret", "--path", `${RANCHER}.${key}`], value);
  }
}
