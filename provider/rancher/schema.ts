import { z } from "zod";
import { nonEmptyText, strictObject } from "../common/validate";
import { containerShape, groupShape, labels, portNumber, positive, scale } from "../workload/schema";

const name = z.string().regex(/^[\w.-]+$/, "is not a Rancher name. Use letters, digits and hyphens.");

const healthCheck = strictObject({
  port: portNumber.optional(),
  requestLine: nonEmptyText.optional().describe('Like "GET /health HTTP/1.0". Without it, the port is checked.'),
  interval: positive.optional().describe("Milliseconds, like the timeouts."),
  responseTimeout: positive.optional(),
  initializingTimeout: positive.optional(),
  reinitializingTimeout: positive.optional(),
  healthyThreshold: positive.optional(),
  unhealthyThreshold: positive.optional(),
  strategy: z.enum(["none", "recreate"]).optional(),
});

const strategyShape = {
  batchSize: positive.optional().describe("How many containers are replaced at a time. Default: 1."),
  intervalMillis: z
    .int()
    .min(100, "must be 100 or more.")
    .optional()
    .describe("The pause between batches. Default: 2000."),
  startFirst: z.boolean().optional().describe("Start a new container before the old one stops."),
};

const container = {
  ...containerShape,
  labels: labels.describe("By name."),
  healthCheck: healthCheck.optional().describe("Rancher's own."),
};

export const rancherService = strictObject({
  ...container,
  scale,
  sidekicks: z
    .record(name, strictObject(container))
    .optional()
    .describe("The other containers, by name. A change restarts the primary as well."),
  ...strategyShape,
});

/** The arguments of a Rancher 1.6 target. */
export const rancherShape = {
  environment: nonEmptyText
    .optional()
    .describe(
      "Rancher's environment, by name or id. A stack name that several have is refused without it. Default: the config's, or the one that has the stack.",
    ),
  stack: nonEmptyText.optional().describe("By name, in any case. Default: the config's."),
  services: z
    .record(name, rancherService)
    .default({})
    .describe("By name. With none there is nothing to do, and no server is asked."),
  ...groupShape,
  ...strategyShape,
};
