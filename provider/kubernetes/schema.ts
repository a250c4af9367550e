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
});

const container = { ...containerShape, healthCheck: healthCheck.optional().describe("The readiness probe.") };

export const kubernetesDeployment = strictObject({
  ...container,
  labels: labels.describe("The labels of the pods."),
  scale,
  container: shortName
    .optional()
    .describe(
      "The container that the other keys are about. Default: the one that `kubectl` would take, the one named like the Deployment, or the only one.",
    ),
  sidekicks: z
    .record(shortName, strictObject(container))
    .optional()
    .describe("The pod's other containers, init containers too, by name."),
});

/** The arguments of a Rancher 2 or Kubernetes target. */
export const kubernetesShape = {
  cluster: nonEmptyText
    .optional()
    .describe(
      "Rancher 2's cluster, by name or id. A token that is scoped to a cluster needs the id. Default: the config's.",
    ),
  namespace: shortName.default("default").describe("It has the Deployments."),
  deployments: z
    .record(name, kubernetesDeployment)
    .default({})
    .describe("By name. Each follows its own `strategy`. With none there is nothing to do, and no server is asked."),
  ...groupShape,
};
