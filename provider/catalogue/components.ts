// The components that build on Pulumi's own providers. Their code is in components/official.
import { z } from "zod";
import { nonEmptyText, strictObject, variableName } from "../common/validate";
import { hostSchema } from "../host/schema";

export const passwordSchema = z.union([
  variableName,
  strictObject({
    name: variableName.describe("The variable's name."),
    length: z.int().optional().describe("Default: 32."),
    special: z
      .boolean()
      .optional()
      .describe("Allow punctuation. Default: only letters and digits, which fit in a URL."),
    rotation: z.string().optional().describe("Any text, such as a date. Change it to get a new password."),
  }),
]);

export const passwordsSchema = strictObject({
  generate: z.array(passwordSchema).describe("The passwords, by the names of their variables."),
});

export const afterFinishCommand = z.union([
  nonEmptyText,
  strictObject({
    command: nonEmptyText.describe("A line for `sh`."),
    name: nonEmptyText.optional().describe("Tells it from the others. Default: its place in the list."),
    on: z
      .enum(["deployer", "host"])
      .optional()
      .describe("`host` runs it there, through your own `ssh`. Default: on this machine."),
    host: hostSchema.optional().describe("Runs it on this host. Default: the deployment's."),
    connection: z
      .record(z.string(), z.unknown())
      .optional()
      .describe("Runs it through `command.remote.Command`, with this connection."),
    env: z.record(variableName, z.string()).optional().describe("Further variables."),
  }),
]);

export const afterFinishSchema = strictObject({
  commands: z.array(afterFinishCommand).describe("They run in order, with `BERTH_REVISION` set."),
  revision: z
    .union([z.int(), z.record(z.string(), z.int())])
    .describe("A deployment's `finishedRevision`, or a Release's `finishedRevisions`. Nothing runs while it is empty."),
  isReturned: z.boolean().optional().describe("Its `returned`."),
  deploymentId: z.string().optional().describe("Its `id`, since a replacement counts its revisions anew."),
  host: hostSchema.optional().describe('The machine for commands with `on: "host"`.'),
});

const sharedShape = {
  host: hostSchema.optional().describe("Default: this machine. The Docker provider cannot use `sudo`."),
  name: nonEmptyText.optional().describe("Its name in Docker. Default: `<project>-<stack>-<resource>`."),
  driver: nonEmptyText.optional().describe("As for Docker."),
  driverOptions: z.record(z.string(), z.string()).optional().describe("As for Docker's `--opt`."),
  labels: z.record(z.string(), z.string()).optional().describe("As for Docker."),
};

export const sharedNetworkSchema = strictObject({
  ...sharedShape,
  internal: z.boolean().optional().describe("Give it no route out."),
  attachable: z
    .boolean()
    .optional()
    .describe("Let containers that are no Swarm services join an `overlay` network. Default: false."),
  subnet: nonEmptyText.optional().describe('Like "10.5.0.0/24". Default: Docker chooses.'),
});

export const sharedVolumeSchema = strictObject({
  ...sharedShape,
  removeDataOnDestroy: z.boolean().optional().describe("Default: the volume outlives the resource."),
});
