import { CustomResource, type CustomResourceOptions, type Output } from "@pulumi/pulumi";
import type { z } from "zod";
import type { Endpoint } from "../provider/docker/endpoints";
import type { composeStackSchema } from "../provider/resources/compose-stack-state";
import type { Phase } from "../provider/resources/deployable";
import type { Inputs } from "./inputs";

export type ComposeStackArgs = Inputs<z.input<typeof composeStackSchema>>;

/** A Compose project on one host. Each `up` upgrades it, verifies it, and finishes or rolls back. */
export class ComposeStack extends CustomResource {
  declare readonly projectName: Output<string>;
  /** Every published port, by service, replica and container port. */
  declare readonly endpoints: Output<Endpoint[]>;
  /** With `boot: "systemd"`: its unit, for `needs` and for a `SystemdTarget`. */
  declare readonly unitName: Output<string>;
  declare readonly phase: Output<Phase>;
  /** Counts the revisions that were finished or held. */
  declare readonly revision: Output<number>;

  constructor(name: string, args: ComposeStackArgs = {}, options?: CustomResourceOptions) {
    const outputs = {
      projectName: undefined,
      unitName: undefined,
      endpoints: undefined,
      phase: undefined,
      revision: undefined,
    };
    super("berth:index:ComposeStack", name, { ...outputs, ...args }, options);
  }
}
