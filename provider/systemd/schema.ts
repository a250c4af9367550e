import { z } from "zod";
import { InputError } from "../common/errors";
import { leaves } from "../common/json";
import type { Secrets } from "../common/secrets";
import { seconds, strictObject, text } from "../common/validate";
import { escapePath } from "./escape";

const TYPES = "service|socket|target|mount|automount|device|path|timer|swap|slice|scope";
const UNIT = new RegExp(String.raw`^(?=.{1,255}$)[\w:.\\-]+(@[\w:.\\@-]+)?\.(${TYPES})$`);

export const absolutePath = text.regex(/^\/./s, 'is not an absolute path. Write it like "/srv/shop".');
export const ownName = z
  .string()
  .regex(/^[A-Za-z0-9][\w.-]{0,99}$/, "is no name for a unit or container. Use up to 100 letters, digits, _, . and -.");

const oneLine = text.regex(/^[^\p{Cc}]*$/u, "holds a line break or a control character. Remove it.");

export const unitName = z.string().regex(UNIT, 'is not a unit. Write it like "db.service" or "network-online.target".');

const units = z
  .array(
    z
      .string()
      .refine(
        (name) => UNIT.test(name) || /^\/[^\0]*$/.test(name),
        'is not a unit. Write it like "db.service", or give a mount\'s path.',
      ),
  )
  .optional();

const rawValue = z.union([
  oneLine.regex(/(?<!\\)$/, "ends in a backslash, which would eat the next line. Remove it."),
  z.number(),
  z.boolean(),
]);
const directives = z
  .record(
    z.string().regex(/^[A-Z][\w-]*$/, 'is not a directive. Write it like "Nice".'),
    z.union([rawValue, z.array(rawValue)]),
  )
  .optional();

/** What every unit that Berth writes takes. */
export const unitShape = {
  name: ownName.optional().describe("The unit's name."),
  description: oneLine.optional().describe("As in systemd."),
  enabled: z.boolean().optional().describe("Start at boot. Default: yes."),
  requires: units.describe("Units, or the paths of mounts, that must be up first."),
  wants: units.describe("The same, but it starts without them too."),
  after: units.describe("As in systemd."),
  before: units.describe("As in systemd."),
  partOf: units.describe("As in systemd."),
  wantedBy: units.describe("Default: multi-user.target."),
  extra: strictObject({ Unit: directives, Service: directives, Install: directives })
    .optional()
    .describe("Further directives, in systemd's own syntax."),
};

export const timeoutsShape = {
  startTimeoutSeconds: seconds
    .int("must be a whole number.")
    .optional()
    .describe("How long a start may take to become ready. Default: 300."),
  stopTimeoutSeconds: seconds.optional().describe("How long a stop may take."),
};

export const START_SECONDS = 300;

export type UnitSettings = z.output<z.ZodObject<typeof unitShape & typeof timeoutsShape>>;

export function unitsOf(names: readonly string[] = []): string[] {
  return names.map((name) => (name.startsWith("/") ? `${escapePath(name)}.mount` : name));
}

export function withSuffix(name: string, type: "service" | "target"): string {
  return name.endsWith(`.${type}`) ? name : `${name}.${type}`;
}

export function assertNoSecrets(unit: UnitSettings | undefined, path: string[], secrets: Secrets): void {
  const exposed = (["description", "extra"] as const).filter((key) =>
    leaves(unit?.[key]).some((leaf) => secrets.isIn(String(leaf))),
  );
  const reason = "holds a secret, which anyone on the host could read in the unit. Remove it.";
  if (exposed.length > 0) throw new InputError(exposed.map((key) => ({ path: [...path, key], reason })));
}
