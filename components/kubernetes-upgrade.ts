import type { CustomResourceOptions, Output } from "@pulumi/pulumi";
import type { z } from "zod";
import type { Phase } from "../provider/resources/deployable";
import type { kubernetesUpgradeSchema } from "../provider/resources/kubernetes-upgrade";
import type { Spec } from "../provider/workload/spec";
import { Deployment, type WithAfterFinish } from "./deployment";
import type { Inputs } from "./inputs";

export type KubernetesUpgradeArgs = Inputs<z.input<typeof kubernetesUpgradeSchema>> & WithAfterFinish;

/** Deployments, with or without Rancher 2. Each `up` upgrades them all, verifies, and finishes all or rolls all back. */
export class KubernetesUpgrade extends Deployment {
  /** The live values of what the program names. */
  declare readonly deployments: Output<Record<string, Spec>>;
  declare readonly phase: Output<Phase>;
  /** Changes when a release finishes a new revision, and never by a hold or a rollback. */
  declare readonly finishedRevision: Output<number | undefined>;

  constructor(name: string, args: KubernetesUpgradeArgs, options?: CustomResourceOptions) {
    super({ type: "KubernetesUpgrade", outputs: ["deployments", "phase", "finishedRevision"] }, name, args, options);
  }
}
