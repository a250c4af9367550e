import { CustomResource, type CustomResourceOptions, type Output } from "@pulumi/pulumi";
import type { z } from "zod";
import type { Phase } from "../provider/resources/deployable";
import type { kubernetesUpgradeSchema } from "../provider/resources/kubernetes-upgrade";
import type { Spec } from "../provider/workload/spec";
import type { Inputs } from "./inputs";

export type KubernetesUpgradeArgs = Inputs<z.input<typeof kubernetesUpgradeSchema>>;

/** Deployments, with or without Rancher 2. Each `up` upgrades them all, verifies, and finishes all or rolls all back. */
export class KubernetesUpgrade extends CustomResource {
  /** The live values of what the program names. */
  declare readonly deployments: Output<Record<string, Spec>>;
  declare readonly phase: Output<Phase>;

  constructor(name: string, args: KubernetesUpgradeArgs, options?: CustomResourceOptions) {
    super("berth:index:KubernetesUpgrade", name, { deployments: undefined, phase: undefined, ...args }, options);
  }
}
