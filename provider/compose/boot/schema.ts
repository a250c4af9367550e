import { z } from "zod";
import { strictObject } from "../../common/validate";
import { hasPortForPath, PATH_NEEDS_PORT, readyShape } from "../../docker/readiness";
import { ownName, timeoutsShape, unitShape } from "../../systemd/schema";

const type = z.enum(["systemd", "lsb", "cron"]);
const KEYS_OF_SCRIPTS = {
  lsb: ["type", "name", "description", "startTimeoutSeconds"],
  cron: ["type", "startTimeoutSeconds"],
};

const settings = strictObject({
  type: type.default("systemd"),
  ...unitShape,
  ...timeoutsShape,
  template: ownName.optional().describe("Run as an instance of the template unit of this name, which stacks share."),
}).superRefine((boot, context) => {
  const refuse = (key: string, message: string): void => context.addIssue({ code: "custom", path: [key], message });
  if (boot.template !== undefined && boot.name !== undefined) {
    refuse("name", "does not apply with a template. Remove one of the two.");
  }
  for (const key of Object.keys(boot)) {
    if (boot.type !== "systemd" && !KEYS_OF_SCRIPTS[boot.type].includes(key)) {
      refuse(key, `does not apply to ${boot.type}. Remove it.`);
    }
  }
});

export const bootSchema = z.union([z.string().pipe(type), settings]) as z.ZodType<
  Boot | Boot["type"],
  z.input<typeof settings> | z.input<typeof type>
>;

export type Boot = z.output<typeof settings>;

export const startOrderSchema = z.array(
  z.union([z.string(), strictObject({ service: z.string(), ...readyShape }).refine(hasPortForPath, PATH_NEEDS_PORT)]),
);
