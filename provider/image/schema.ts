import { z } from "zod";
import { nonEmptyText, seconds, strictObject, text, variableName } from "../common/validate";
import { hostSchema } from "../host/schema";
import { REPOSITORY } from "./reference";

export const imageSchema = strictObject({
  repository: z
    .string()
    .regex(REPOSITORY, 'is not a repository name. Write it in lower case and without a tag, like "shop/app".'),
  context: nonEmptyText.describe("The folder to build from."),
  dockerfile: nonEmptyText.optional().describe("Default: `Dockerfile` in the context."),
  buildArgs: z.record(variableName, text).optional(),
  target: nonEmptyText.optional().describe("The stage to build."),
  platform: nonEmptyText.optional(),
  host: hostSchema.optional().describe("The machine that gets the image. Default: this one."),
  buildOn: z
    .enum(["host", "deployer"])
    .default("host")
    .describe("`deployer` builds here, and sends the image to the host."),
  timeoutSeconds: seconds.default(1800),
});

export type ImageSettings = z.output<typeof imageSchema>;
