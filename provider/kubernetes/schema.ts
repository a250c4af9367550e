import { z } from "zod";
import { nonEmptyText, strictObject } from "../common/validate";
import { containerShape, groupShape, labels, portNumber, positive, scale } from "../workload/schema";

const remedy = "Use lower-case letters, digits and hyphens, with a letter or digit at each end.";
const shortName = z.string().regex(/^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$/, `is not a Kubernetes name. ${remedy}`);
const name = z.string().regex(/^[a-z0-9]([a-z0-9.-]{0,251}[a-z0-9])?$/, `is not a Kubernetes name. ${remedy}`);

const healthCheck = strictObject({
  port: z.union([portNumber, nonEmptyText]).optional(),
  path: z
    .string()
    .startsWith("/", 'is not a path. Write it like "/health".')
    .optional()
    .describe("Without it, the port is checked."),
  initialDelaySeconds: z.int().min(0, "must be 0 or more.").optional(),
  periodSeconds: positive.optional(),
  timeoutSeconds: positive.optional(),
  successThreshold: positive.optional(),
  failureThreshold: positive.optional(),
}).describe("The readiness probe.");

const container = { ...containerShape, healthCheck: healthCheck.optional() };

export const kubernetesDeployment = strictObject({
  ...container,
  labels: labels.describe("The labels of the pods."),
  scale,
  container: shortName.optional().describe("The container that the other keys are about."),
  sidekicks: z.record(shortName, strictObject(container)).optional().describe("The pod's other containers, by name."),
});

/** The arguments of a Rancher 2 or Kubernetes target. */
export const kubernetesShape = {
  cluster: nonEmptyText.optional().describe("Rancher 2's cluster, by name or id. Default: berth:rancher's."),
  namespace: shortName.default("default"),
  deployments: z.record(name, kubernetesDeployment).default({}),
  ...groupShape,
};
