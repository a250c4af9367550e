import { z } from "zod";
import { nonEmptyText, seconds, strictObject, text } from "../common/validate";
import { composeShape } from "../compose/schema";
import { isValidPattern } from "../cache/selection";
import { releaseShape } from "../release/schema";

const port = z.int().min(1, "must be from 1 to 65535.").max(65535, "must be from 1 to 65535.");
const regex = strictObject({ regex: nonEmptyText, flags: z.string().optional() }).refine(
  isValidPattern,
  "is not a regular expression. Mend it, or give plain text.",
);

const condition = strictObject({
  port: port.optional().describe("The container's own port. Alone: it must listen."),
  http: z
    .string()
    .regex(/^\/[\x21-\x7e]*$/, 'is not a path. Write it like "/health".')
    .optional(),
  status: z
    .union([z.int(), z.array(z.int()).min(1)])
    .optional()
    .describe("Default: any from 200 to 299."),
  body: nonEmptyText.optional().describe("Text that the response must contain."),
  headers: z.record(z.string(), z.string()).optional(),
  log: z.union([nonEmptyText, regex]).optional().describe("Text, or a regular expression, that a log line must have."),
  times: z.int().min(1, "must be 1 or more.").optional(),
}).check(({ value, issues }) => {
  const allowed =
    "log" in value ? ["log", "times"] : "http" in value ? ["http", "port", "status", "body", "headers"] : ["port"];
  const keys = Object.keys(value);
  if (keys.length > 0 && keys.every((key) => allowed.includes(key))) return;
  const message =
    "is not one thing to wait for. Give { port }, { http, port, status, body, headers } or { log, times }.";
  issues.push({ code: "custom", input: value, message });
});

const wait = z.union([z.string().pipe(z.enum(["healthy", "completion"])), condition]);
export const waitsSchema = z.union([z.string().pipe(z.enum(["healthy", "completion"])), condition, z.array(wait)]);

/** They would take `up` out of Berth's hands. */
const OWN_OPTIONS =
  /^--(abort-on-|attach|detach|dry-run|exit-code-from|file|menu|no-attach|no-build|no-start|(no|force)-recreate|project-|remove-orphans|wait|watch)/;

const composeOption = text
  .regex(/^--[a-z]/, { message: 'is not a long option. Write it as one word, like "--pull=always".', abort: true })
  .refine((option) => !OWN_OPTIONS.test(option), "would change how Berth runs Compose. Remove it.")
  .refine(
    (option) => !/^--scale/.test(option) || /^--scale=[\w.-]+=\d+$/.test(option),
    'Write it like "--scale=web=2".',
  );

const ofDeployment = [
  "adopt",
  "directory",
  "dataDirectory",
  "boot",
  "removeDataOnDestroy",
  "verify",
  "finish",
  "settleTimeoutSeconds",
  "afterFinish",
];

/** So that the arguments of a ComposeStack can be passed as they are. */
export function withoutDeploymentKeys(args: object): Record<string, unknown> {
  return Object.fromEntries(Object.entries(args).filter(([key]) => !ofDeployment.includes(key)));
}

export const environmentShape = {
  ...z
    .object(composeShape)
    .omit({ adopt: true, directory: true, dataDirectory: true, boot: true, removeDataOnDestroy: true }).shape,
  projectName: composeShape.projectName
    .unwrap()
    .max(60, "is too long. Use at most 60 characters.")
    .optional()
    .describe("The start of the environment's name."),
  suffix: z
    .string()
    .regex(
      /^[a-z0-9_-]{0,39}$/,
      "is not the end of a project name. Use at most 39 lower-case letters, digits, - and _.",
    )
    .optional()
    .describe("Follows `projectName` in the environment's name. Default: a random one."),
  only: composeShape.startServices.describe("Run just these services, and what they depend on."),
  freePorts: z.boolean().default(true).describe("Swap fixed host ports for free ones."),
  tunnel: z
    .boolean()
    .default(false)
    .describe("Reach every TCP port through SSH, and not only those on the host's loopback."),
  wait: z.record(z.string(), waitsSchema).default({}).describe("By service: what to wait for after its health."),
  keep: z.boolean().default(false).describe("Leave it up, for the next run to reuse."),
  concurrency: z
    .int()
    .min(1, "must be 1 or more.")
    .optional()
    .describe("The most that run at once from this machine on that host."),
  composeOptions: z.array(composeOption).default([]).describe("Further options for `docker compose up`."),
  watchSeconds: composeShape.watchSeconds
    .unwrap()
    .default(1)
    .describe("How long a container without a healthcheck must stay up."),
  timeoutSeconds: releaseShape.timeoutSeconds.describe("The deadline for start, health and waits together."),
  stageTimeoutSeconds: releaseShape.stageTimeoutSeconds,
};

export const commandShape = {
  command: z
    .union([nonEmptyText, z.array(text).min(1, "is empty. Name a program.")])
    .describe("A shell line, or a list of words."),
  in: nonEmptyText.optional().describe("The service in which the command runs. Default: none, on this machine."),
  commandTimeoutSeconds: seconds.optional().describe("The command's deadline. Default in a Pulumi run: 1800."),
};

export const environmentSchema = strictObject(environmentShape);
export const testSchema = strictObject({ ...environmentShape, ...commandShape });

export const testEnvironmentSchema = strictObject({
  ...environmentShape,
  ...commandShape,
  command: commandShape.command.optional(),
  keep: z.boolean().optional().describe("Leave it up until the resource is deleted. Default: if there is no command."),
  inputs: z
    .array(nonEmptyText)
    .default([])
    .describe("Files and folders, such as the tests, whose change runs it again."),
  triggers: z.array(z.unknown()).optional().describe("Values whose change runs it again."),
});

export type TestEnvironmentSettings = z.output<typeof testEnvironmentSchema>;
export type EnvironmentSettings = z.output<typeof environmentSchema> & { readonly in?: string };
export type TestSettings = z.output<typeof testSchema>;
export type Wait = z.output<typeof wait>;
