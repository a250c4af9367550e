import { Config, ProviderResource, type ResourceOptions } from "@pulumi/pulumi";
import type { z } from "zod";
import type { configSchema } from "../provider/release/config";
import type { Inputs } from "./inputs";
import { plain } from "./plain";
import { assertPluginIsNamed } from "./plugin-entry";
import { isConfigSecret } from "./project";

export type ProviderArgs = Inputs<z.input<typeof configSchema>>;

const RULES = [
  "allowedBranches",
  "allowUncommittedChanges",
  "preflight",
  "preflightTimeoutSeconds",
  "risks",
  "keepRevisions",
  "leaseSeconds",
  "lockTimeoutSeconds",
];

/** For a second Rancher server or cluster. It has the stack's rules, but for those that it is given. */
export class Provider extends ProviderResource {
  constructor(name: string, args: ProviderArgs = {}, options?: ResourceOptions) {
    assertPluginIsNamed();
    // Pulumi gives the stack's config to the default provider alone, so naming a server would switch the guards off.
    const config = new Config("berth");
    const rules = RULES.map(
      (key) => [key, isConfigSecret(`berth:${key}`) ? config.getSecret(key) : config.get(key)] as const,
    );
    const given = Object.entries(plain(args)).filter(([, value]) => value !== undefined);
    super("berth", name, Object.fromEntries([...rules, ...given]), options);
  }
}
