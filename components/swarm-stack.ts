import type { CustomResourceOptions, Output } from "@pulumi/pulumi";
import type { z } from "zod";
import type { Endpoint } from "../provider/docker/endpoints";
import type { Phase } from "../provider/resources/deployable";
import type { swarmStackSchema } from "../provider/resources/swarm-stack";
import { Deployment, withEnv, type WithExtras } from "./deployment";
import type { Inputs } from "./inputs";

export type SwarmStackArgs = Inputs<z.input<typeof swarmStackSchema>> & WithExtras;

const OUTPUTS = ["projectName", "endpoints", "phase", "revision", "finishedRevision", "returned"];

/** A Compose project on Docker Swarm. Each `up` upgrades it, verifies it, and finishes or rolls back. */
export class SwarmStack extends Deployment {
  declare readonly projectName: Output<string>;
  /** Every published port: on the manager for the routing mesh, and on each replica's node in host mode. */
  declare readonly endpoints: Output<Endpoint[]>;
  declare readonly phase: Output<Phase>;
  /** Counts the revisions that were finished or held. */
  declare readonly revision: Output<number>;
  /** Changes when a release finishes a new revision, and never by a hold or a rollback. */
  declare readonly finishedRevision: Output<number | undefined>;
  /** True after `berth rollback`, until the next release. */
  declare readonly returned: Output<boolean | undefined>;

  constructor(name: string, args: SwarmStackArgs = {}, options?: CustomResourceOptions) {
    super({ type: "SwarmStack", outputs: OUTPUTS, withPasswords: withEnv }, name, args, options);
  }
}
