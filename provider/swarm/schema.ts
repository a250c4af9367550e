import { z } from "zod";
import { strictObject, text } from "../common/validate";
import { composeShape } from "../compose";
import { hostSchema } from "../host/schema";

const inlineFile = strictObject({ file: text, environment: text, content: text, external: z.literal(true), name: text })
  .partial()
  .refine(
    ({ name, ...source }) => Object.keys(source).length === 1 && (name === undefined || source.external),
    "needs exactly one source. Give file, environment, content, or external with an optional name.",
  );

const inlineFiles = z.record(composeShape.secrets.unwrap().keyType, inlineFile).optional();

const REFUSALS: Record<string, string> = {
  boot: "is not needed: Swarm starts its services by itself. Remove it.",
  startOrder: "does not apply to Swarm. Use depends_on, with a healthcheck.",
  dataPaths: "does not apply to Swarm, whose nodes share no folder. Use a volume, or an absolute path.",
  dataDirectory: "does not apply to Swarm, whose nodes share no folder. Use a volume, or an absolute path.",
  permissions:
    "does not apply to Swarm, whose nodes share no folder. Give the file in configs, with uid, gid and mode.",
  drainSeconds: "does not apply to Swarm, which moves the traffic itself. Remove it.",
  hosts: "does not apply to Swarm, which places the containers itself. Name one manager in host.",
};

export function refusalOf(key: string): string | undefined {
  return Object.hasOwn(REFUSALS, key) ? REFUSALS[key] : undefined;
}

/** The arguments of a Swarm target. */
export const swarmShape = {
  ...z
    .object(composeShape)
    .omit({ boot: true, startOrder: true, dataPaths: true, dataDirectory: true, permissions: true, drainSeconds: true })
    .shape,
  host: hostSchema.optional().describe("A manager of the swarm. Default: this machine."),
  nodes: z
    .array(hostSchema)
    .optional()
    .describe("The swarm's other nodes. Only needed to send them images that no registry has, and to remove data."),
  projectName: composeShape.projectName.describe(
    "The stack's name in Swarm. Default: the files' `name:`, else `<project>-<stack>-<resource>`.",
  ),
  secrets: inlineFiles.describe("Inline, as in Compose, or with `content`."),
  configs: inlineFiles.describe("Inline, as in Compose."),
  adopt: composeShape.adopt.describe("Take over a stack that already runs, also from another manager."),
  directory: composeShape.directory.describe(
    "The folder of the stack's record on the manager. Default: see [Storage](../storage.md).",
  ),
  strategy: composeShape.strategy.describe(
    "For all services, or by service: the `order` of those whose `deploy.update_config` has none.",
  ),
  removeDataOnDestroy: composeShape.removeDataOnDestroy.describe(
    "Remove the volumes from `host` and `nodes` when the resource is deleted or replaced. It takes effect after an `up`.",
  ),
};
