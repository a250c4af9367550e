import type { z } from "zod";
import { strictObject } from "../common/validate";
import { configText, credential, serverShape } from "../http/schema";

/** `berth:rancher` in a stack's config. */
export const rancherConfigSchema = strictObject({
  ...serverShape,
  accessKey: credential.optional(),
  secretKey: credential.optional(),
  environment: configText.optional().describe("Rancher 1.6: the default environment, by name or id."),
  stack: configText.optional().describe("Rancher 1.6: the default stack."),
  token: credential.optional().describe("Rancher 2: a bearer token."),
  cluster: configText.optional().describe("Rancher 2: the default cluster, by name or id."),
});

export type RancherConfig = z.output<typeof rancherConfigSchema>;

/** The variables that stand in for keys which the config lacks. */
export const RANCHER_VARIABLES = {
  url: "RANCHER_URL",
  accessKey: "RANCHER_ACCESS_KEY",
  secretKey: "RANCHER_SECRET_KEY",
  environment: "RANCHER_ENVIRONMENT",
  token: "RANCHER_TOKEN",
} as const;
