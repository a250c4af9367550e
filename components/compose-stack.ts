import type { CustomResourceOptions, Output } from "@pulumi/pulumi";
import type { z } from "zod";
import type { Endpoint } from "../provider/docker/endpoints";
import type { composeStackSchema } from "../provider/resources/compose-stack-state";
import type { Phase } from "../provider/resources/deployable";
import { Deployment, HOSTED_OUTPUTS, withEnv, type WithExtras } from "./deployment";
import type { Inputs } from "./inputs";

export type ComposeStackArgs = Inputs<z.input<typeof composeStackSchema>> & WithExtras;

/** A Compose project on one host, or on each of several. Each `up` upgrades it, verifies it, and finishes or rolls back. */
export class ComposeStack extends Deployment {
  declare readonly projectName: Output<string>;
  /** Every published port, by service, replica and container port. */
  declare readonly endpoints: Output<Endpoint[]>;
  /** With `boot: "systemd"`: its unit, for `needs` and for a `SystemdTarget`. */
  declare readonly unitName: Output<string>;
  declare readonly phase: Output<Phase>;
  /** Counts the revisions that were finished or held. */
  declare readonly revision: Output<number>;
  /** Changes when a release finishes a new revision, and never by a hold or a rollback. */
  declare readonly finishedRevision: Output<number | undefined>;
  /** With `hosts`, in its place: that of each. */
  declare readonly finishedRevisions: Output<Record<string, number> | undefined>;

  /** True after `berth rollback`, until the next release. */
  declare readonly returned: Output<boolean | undefined>;

  constructor(name: string, args: ComposeStackArgs = {}, options?: CustomResourceOptions) {
    super(
      {
        type: "ComposeStack",
        outputs: ["projectName", ...HOSTED_OUTPUTS],
        withPasswords: withEnv,
      },
      name,
      args,
      options,
    );
  }
}
