import type { CustomResourceOptions, Output } from "@pulumi/pulumi";
import type { z } from "zod";
import type { Phase } from "../provider/resources/deployable";
import type { systemdTargetSchema } from "../provider/resources/systemd-units";
import type { Inputs } from "./inputs";
import { BerthResource } from "./resource";

export type SystemdTargetArgs = Inputs<z.input<typeof systemdTargetSchema>>;

/** A systemd target that starts and stops several containers and stacks together. */
export class SystemdTarget extends BerthResource {
  declare readonly unitName: Output<string>;
  declare readonly phase: Output<Phase>;

  constructor(name: string, args: SystemdTargetArgs, options?: CustomResourceOptions) {
    super("SystemdTarget", name, args, ["unitName", "phase"], options);
  }
}
