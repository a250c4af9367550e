// One deployment on several hosts: which of them go together.
import { z } from "zod";
import { hostSchema } from "../host/schema";

const share = z.union([
  z.int().min(0, "must be 0 or more."),
  z.string().regex(/^(100|[1-9]\d?)%$/, 'is neither a count nor a percentage. Write it like 2 or "25%".'),
]);

export const fleetShape = {
  hosts: z
    .array(hostSchema)
    .min(1, "is empty. Name a host.")
    .optional()
    .describe("In place of `host`: deploys to each, in this order. See [Many hosts](../hosts.md#many-hosts)."),
  canary: share.optional().describe("How many of `hosts`, or what percentage, go first. Default: 1."),
  batch: share
    .refine((size) => size !== 0, "must be at least 1.")
    .optional()
    .describe("How many of `hosts`, or what percentage, go together after those. Default: all."),
};

export const FLEET_KEYS = Object.keys(fleetShape);

type Share = z.output<typeof share>;

/** A percentage is of all hosts. It is rounded down, but to no less than one. */
export function inBatches<Item>(items: readonly Item[], canary: Share = 1, batch: Share = "100%"): Item[][] {
  const countOf = (size: Share): number =>
    typeof size === "number" ? size : Math.max(1, Math.floor((items.length * parseInt(size)) / 100));
  const rest = [...items];
  const batches = [rest.splice(0, countOf(canary))];
  while (rest.length > 0) batches.push(rest.splice(0, countOf(batch)));
  return batches.filter(({ length }) => length > 0);
}
