import { z } from "zod";
import { omit } from "../common/json";
import { nonEmptyText, strictObject, text } from "../common/validate";
import { permissionsSchema } from "../docker/permission-schema";
import { hasPortForPath, PATH_NEEDS_PORT, readyShape } from "../docker/readiness";
import { hostSchema } from "../host/schema";
import { REFERENCE } from "../image";
import { absolutePath, ownName, timeoutsShape, unitName, unitShape } from "../systemd/schema";
import { containerPath, matching, scalar, words } from "./forms";
import { mount } from "./mounts";
import { optionsShape, refusalOf } from "./options";

const OWN_FLAGS: Record<string, string> = {
  "": "would end the options. Give the container's arguments in command.",
  name: "is set by name. Give it there.",
  restart: "would have Docker and systemd both restart it. Use restart.",
};

function extraArgumentFault(word: string): string | undefined {
  const flag =
    /^--([\w-]*)(=|$)/.exec(word)?.[1] ??
    (/^-[it]*d[it]*$/.test(word) ? "detach" : /^-t?it?$/.test(word) ? "interactive" : undefined);
  return flag === undefined ? undefined : Object.hasOwn(OWN_FLAGS, flag) ? OWN_FLAGS[flag] : refusalOf(flag);
}

const extraArgument = text.superRefine((word, context) => {
  const message = extraArgumentFault(word);
  if (message !== undefined) context.addIssue({ code: "custom", message });
});

const container = z.union(
  [unitName, ownName],
  'is neither a container\'s name nor a unit. Write it like "db" or "db.service".',
);
const relation = z.union([
  container,
  strictObject({
    container,
    optional: z.boolean().optional().describe("The dependant starts without it too."),
  }),
]);

const variable = z
  .string()
  .regex(/^[^\s#=\0\ufeff\u0085][^\s=\0\u0085]*$/, "is not a variable name. Give one without = or spaces.");

/** Where the deployment is, and how it is taken over and removed. */
export const placementShape = {
  host: hostSchema.optional().describe("Default: this machine. It needs root, or sudo."),
  adopt: z.boolean().default(false).describe("Replace a unit that Berth did not write."),
  directory: absolutePath.optional().describe("Berth's own folder on the host."),
};

const stateShape = {
  started: z.boolean().optional().describe("Default: yes."),
  masked: z.boolean().optional().describe("Stopped, disabled, and impossible to start."),
};

/** The arguments that make up a container's revision. */
export const containerShape = {
  name: ownName
    .min(2, "is too short for Docker. Use two characters or more.")
    .optional()
    .describe("The container's name. Another one replaces the resource. Default: the resource's, or the member's."),
  image: z
    .string()
    .regex(REFERENCE, 'is not an image reference. Write it like "redis:7".')
    .optional()
    .describe("It is pulled before the unit is touched, and never at boot."),
  pull: z
    .enum(["always", "missing", "never"])
    .optional()
    .describe(
      "`always` pulls at each release of this resource; a moved tag alone makes no release. Default: `missing`.",
    ),
  command: words
    .optional()
    .describe("A list, or a line that is split as a shell would, with nothing expanded. Default: the image's."),
  entrypoint: words.optional().describe("Written as `command` is. Default: the image's."),
  env: z.record(variable, scalar).optional().describe("Variables. They are kept in a file with mode 0600."),
  volumes: z.array(mount).optional().describe('Like `"source:target:ro"`, or `{ source, target, readOnly }`.'),
  binds: z.array(mount).optional().describe("The same as volumes."),
  network: matching(/^(container:)?[A-Za-z0-9][\w.-]*$/, "a network", "host")
    .optional()
    .describe(
      "A network, which is made if it is missing, or `host`, `none`, `bridge` or `container:<name>`. Default: `berth`.",
    ),
  restart: matching(/^(no|always|unless-stopped|on-failure(:\d+)?)$/, "a restart policy", "on-failure:3")
    .optional()
    .describe("`no`, `always`, `on-failure` or `on-failure:3`. systemd does the restarting. Default: `always`."),
  ...optionsShape,
  extraArgs: z.array(extraArgument).optional().describe("Further words for `docker run`."),

  needs: z.array(relation).optional().describe("Containers that must be ready first."),
  neededBy: z.array(relation).optional().describe("The same, declared from this side."),
  ready: strictObject(readyShape)
    .refine(hasPortForPath, PATH_NEEDS_PORT)
    .optional()
    .describe("When the unit counts as started. Default: by the healthcheck, if there is one."),
  files: z.record(containerPath, text).optional().describe("Contents, by path in the container."),
  permissions: permissionsSchema.describe(
    "The [owner and mode](../permissions.md) of `./` sources, and of config files by their path in the container.",
  ),
  hostTimezone: z.boolean().optional().describe("Mount the host's `/etc/localtime` and `/etc/timezone`."),
  dataDirectory: absolutePath.optional().describe("Where `./path` sources are on the host."),
  unit: strictObject({
    ...unitShape,
    ...timeoutsShape,
    ...stateShape,
    restartOnChange: z.boolean().optional().describe("Default: yes."),
    beforeStart: z.array(nonEmptyText).optional().describe("Shell lines for the host, run at every start."),
    afterStart: z.array(nonEmptyText).optional().describe("The same, once the container is ready."),
  })
    .optional()
    .describe("The unit's own settings."),
};

/** The arguments that name files on the deploying machine. */
export const sourcesShape = {
  folder: nonEmptyText.optional().describe("A folder with a service.json."),
  configFolder: nonEmptyText.optional().describe("A folder that mirrors the container's root."),
  wholeFolders: z.array(containerPath).optional().describe("Folders of it to mount whole, not file by file."),
};

export const lifeShape = {
  watchSeconds: z
    .number()
    .min(0, "must be 0 or more.")
    .default(3)
    .describe("How long a container without a readiness check must stay up."),
  removeDataOnDestroy: z
    .boolean()
    .default(false)
    .describe("Remove its `./` sources too, and the volumes that Berth made for it."),
};

/** The arguments that make up a target's revision. */
export const groupShape = {
  name: ownName.optional().describe("Default: the resource's."),
  units: z
    .array(unitName)
    .min(1, "is empty. Name the units to group.")
    .describe("The `unitName` outputs of containers and stacks."),
  unit: strictObject({
    ...(omit(unitShape, ["name"]) as Omit<typeof unitShape, "name">),
    started: stateShape.started,
  })
    .optional()
    .describe("The unit's own settings."),
};

type Parsed<Shape extends z.ZodRawShape> = z.output<z.ZodObject<Shape>>;

export type Relation = z.output<typeof relation>;
export type ContainerArguments = Parsed<typeof containerShape & typeof sourcesShape>;

export interface ContainerModel extends Parsed<typeof containerShape> {
  name: string;
  image: string;
  /** The digest of each file or folder from `configFolder`, by its path in the container. */
  configs?: Record<string, string>;
}

export interface GroupModel extends Parsed<typeof groupShape> {
  name: string;
}

export type Model = ContainerModel | GroupModel;

export function isGroup(model: Model): model is GroupModel {
  return "units" in model;
}
