import type { CustomResourceOptions, Output } from "@pulumi/pulumi";
import type { z } from "zod";
import type { Phase } from "../provider/resources/deployable";
import type { rancherUpgradeSchema } from "../provider/resources/rancher-upgrade";
import type { Spec } from "../provider/workload/spec";
import { Deployment, type WithAfterFinish } from "./deployment";
import type { Inputs } from "./inputs";

export type RancherUpgradeArgs = Inputs<z.input<typeof rancherUpgradeSchema>> & WithAfterFinish;

/** Services in a Rancher 1.6 stack. Each `up` upgrades them all, verifies, and finishes all or rolls all back. */
export class RancherUpgrade extends Deployment {
  /** The live values of what the program names. */
  declare readonly services: Output<Record<string, Spec>>;
  declare readonly phase: Output<Phase>;
  /** Changes when a release finishes a new revision, and never by a hold or a rollback. */
  declare readonly finishedRevision: Output<number | undefined>;

  constructor(name: string, args: RancherUpgradeArgs, options?: CustomResourceOptions) {
    super({ type: "RancherUpgrade", outputs: ["services", "phase", "finishedRevision"] }, name, args, options);
  }
}
