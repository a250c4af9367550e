// The arguments that Rancher services and Kubernetes Deployments have in common.
import { z } from "zod";
import { filterValues, mapValues, pick, type Properties } from "../common/json";
import { text } from "../common/validate";
import { REFERENCE } from "../image";
import { MARK_KEY } from "./mark";
import { parsePort, toPortMap, type Unpublished } from "./ports";
import type { ContainerSpec, Spec } from "./spec";

const scalar = z.union([text, z.number(), z.boolean()]);
const environmentName = z.string().regex(/^[^=\0]+$/, "is not a variable name. Give one without =.");
const labelName = text
  .min(1, "is empty. Give the label a name.")
  .refine((name) => name !== MARK_KEY, "is Berth's own. Choose another name.");
const port = z
  .union([z.string(), z.int()])
  .refine((value) => parsePort(String(value)), 'is not a port. Write it like "8080:80", "53:53/udp" or "80".');

export const image = z.string().regex(REFERENCE, 'is not an image reference. Write it like "shop/app:1.2".');
export const labels = z.record(labelName, scalar).optional();
export const positive = z.int().min(1, "must be 1 or more.");
export const portNumber = positive.max(65535, "must be from 1 to 65535.");
export const scale = z
  .int()
  .min(0, "must be 0 or more.")
  .optional()
  .describe("The number of containers or pods. A change of this alone restarts nothing.");

export const containerShape = {
  image: image.optional().describe("Dropped from the program, it stays as it is."),
  environment: z
    .record(environmentName, scalar)
    .optional()
    .describe("Variables. Values are text: `$(NAME)` is not expanded."),
  ports: z
    .array(port)
    .optional()
    .describe(
      'Like `"8080:80"` or `"53:53/udp"`, matched by the container\'s port. With just `"80"`, Rancher 1.6 keeps the public port that it has, and Kubernetes publishes none.',
    ),
};

export const groupShape = {
  image: image.optional().describe("For each service that names none of its own."),
  createMissing: z.boolean().default(false).describe("Create a missing stack, namespace, service or Deployment."),
  pendingUpgrade: z
    .enum(["refuse", "finish", "rollback"])
    .default("refuse")
    .describe("What to do with an upgrade that someone else has left unfinished."),
  watchSeconds: z
    .number()
    .min(0, "must be 0 or more.")
    .default(3)
    .describe("How long a changed service must stay healthy."),
};

interface ContainerArguments extends z.output<z.ZodObject<typeof containerShape>> {
  labels?: z.output<typeof labels>;
  healthCheck?: Record<string, string | number | undefined>;
}

export interface ServiceArguments extends ContainerArguments {
  scale?: number;
  sidekicks?: Record<string, ContainerArguments>;
}

/** An empty map says no more than a missing one, and must not show as a change. */
function withoutEmpty<Tree extends Properties>(tree: Tree): Tree {
  const isEmpty = (value: unknown): boolean => typeof value === "object" && Object.keys(value ?? {}).length === 0;
  return filterValues(tree, (value) => value !== undefined && !isEmpty(value)) as Tree;
}

function containerSpecOf(container: ContainerArguments, unpublished: Unpublished): ContainerSpec {
  const ports = (container.ports ?? []).flatMap((each) => parsePort(String(each)) ?? []);
  return withoutEmpty({
    ...pick({ ...container }, ["image", "healthCheck"]),
    environment: mapValues(container.environment ?? {}, String),
    labels: mapValues(container.labels ?? {}, String),
    ports: toPortMap(ports, unpublished),
  });
}

export function specOf(service: ServiceArguments, sharedImage: string | undefined, unpublished: Unpublished): Spec {
  const sidekicks = mapValues(service.sidekicks ?? {}, (sidekick) => containerSpecOf(sidekick, unpublished));
  return withoutEmpty({
    ...containerSpecOf({ image: sharedImage, ...service }, unpublished),
    scale: service.scale,
    sidekicks,
  });
}
