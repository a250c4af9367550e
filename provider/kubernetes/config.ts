import type { z } from "zod";
import { nonEmptyText, strictObject } from "../common/validate";
import { credential, serverShape } from "../http/schema";

/** `berth:kubernetes` in a stack's config: an API endpoint with no Rancher in front. */
export const kubernetesConfigSchema = strictObject({
  ...serverShape,
  token: credential.optional(),
  clientCertificate: nonEmptyText.optional().describe("PEM text, or the path of a file."),
  clientKey: nonEmptyText.optional().describe("PEM text, or the path of a file."),
});

export type KubernetesConfig = z.output<typeof kubernetesConfigSchema>;

/** The variables that stand in for keys which the config lacks. */
export const KUBERNETES_VARIABLES = { url: "KUBE_URL", token: "KUBE_TOKEN" } as const;
