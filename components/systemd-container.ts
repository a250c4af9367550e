import type { CustomResourceOptions, Output } from "@pulumi/pulumi";
import type { z } from "zod";
import type { Endpoint } from "../provider/docker/endpoints";
import type { Phase } from "../provider/resources/deployable";
import type { systemdContainerSchema } from "../provider/resources/systemd-units";
import { Deployment, HOSTED_OUTPUTS, withEnv, type WithExtras } from "./deployment";
import type { Inputs } from "./inputs";

export type SystemdContainerArgs = Inputs<z.input<typeof systemdContainerSchema>> & WithExtras;

/** A container that systemd runs. Each `up` upgrades it, verifies it, and finishes or rolls back. */
export class SystemdContainer extends Deployment {
  /** The container's name, by which others on its network reach it. */
  declare readonly name: Output<string>;
  /** Like `db_container.service`: for `needs`, and for a `SystemdTarget`. */
  declare readonly unitName: Output<string>;
  declare readonly endpoints: Output<Endpoint[]>;
  declare readonly phase: Output<Phase>;
  /** Counts the revisions that were finished or held. */
  declare readonly revision: Output<number>;
  /** Changes when a release finishes a new revision, and never by a hold or a rollback. */
  declare readonly finishedRevision: Output<number | undefined>;
  /** With `hosts`, in its place: that of each. */
  declare readonly finishedRevisions: Output<Record<string, number> | undefined>;

  /** True after `berth rollback`, until the next release. */
  declare readonly returned: Output<boolean | undefined>;

  constructor(name: string, args: SystemdContainerArgs, options?: CustomResourceOptions) {
    super(
      {
        type: "SystemdContainer",
        outputs: ["name", ...HOSTED_OUTPUTS],
        withPasswords: withEnv,
      },
      name,
      args,
      options,
    );
  }
}
