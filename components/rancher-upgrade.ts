import { CustomResource, type CustomResourceOptions, type Output } from "@pulumi/pulumi";
import type { z } from "zod";
import type { Phase } from "../provider/resources/deployable";
import type { rancherUpgradeSchema } from "../provider/resources/rancher-upgrade";
import type { Spec } from "../provider/workload/spec";
import type { Inputs } from "./inputs";

export type RancherUpgradeArgs = Inputs<z.input<typeof rancherUpgradeSchema>>;

/** Services in a Rancher 1.6 stack. Each `up` upgrades them all, verifies, and finishes all or rolls all back. */
export class RancherUpgrade extends CustomResource {
  /** The live values of what the program names. */
  declare readonly services: Output<Record<string, Spec>>;
  declare readonly phase: Output<Phase>;

  constructor(name: string, args: RancherUpgradeArgs, options?: CustomResourceOptions) {
    super("berth:index:RancherUpgrade", name, { services: undefined, phase: undefined, ...args }, options);
  }
}
