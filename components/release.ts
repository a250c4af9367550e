import type { CustomResourceOptions, Input, Output } from "@pulumi/pulumi";
import type { z } from "zod";
import type { Endpoint } from "../provider/docker/endpoints";
import type { ReleaseSettings } from "../provider/release/schema";
import type { Phase } from "../provider/resources/deployable";
import type { memberSettingsShape, releaseSettingsShape } from "../provider/resources/release-check";
import type { ComposeStackArgs } from "./compose-stack";
import { Deployment, withEnv, type Kind, type WithExtras } from "./deployment";
import { mapInput, type Inputs } from "./inputs";
import type { KubernetesUpgradeArgs } from "./kubernetes-upgrade";

import type { RancherUpgradeArgs } from "./rancher-upgrade";
import type { SwarmStackArgs } from "./swarm-stack";
import type { SystemdContainerArgs } from "./systemd-container";
import type { SystemdTargetArgs } from "./systemd-target";
import type { TestArgs } from "./test-environment";

type Body<Args> = Input<Omit<Args, keyof ReleaseSettings | keyof WithExtras>>;

/** Has one of `compose`, `swarm`, `container`, `target`, `rancher` and `kubernetes`, with the arguments of that resource. */
export interface MemberArgs extends Inputs<z.input<z.ZodObject<typeof memberSettingsShape>>> {
  compose?: Body<ComposeStackArgs>;
  swarm?: Body<SwarmStackArgs>;
  container?: Body<SystemdContainerArgs>;
  target?: Body<SystemdTargetArgs>;
  rancher?: Body<RancherUpgradeArgs>;
  kubernetes?: Body<KubernetesUpgradeArgs>;
}

export interface ReleaseArgs extends Inputs<z.input<z.ZodObject<typeof releaseSettingsShape>>>, WithExtras {
  members: Input<Record<string, Input<MemberArgs>>>;
  /** Shell lines, and tests in a throw-away environment, that must pass before any member is touched. */
  preflight?: Input<Input<string | { test: TestArgs }>[]>;
}

type Arguments = Record<string, unknown>;

/** Each member that has an `env` gets them all. */
const withPasswords: Kind["withPasswords"] = (args, passwords) => {
  const mapped = (record: Arguments, change: (value: Arguments, key: string) => unknown): Arguments =>
    Object.fromEntries(
      Object.entries(record).map(([key, value]) => [key, mapInput<Arguments>(value, (known) => change(known, key))]),
    );
  const inMember = (member: Arguments): Arguments =>
    mapped(member, (body, key) =>
      body && ["compose", "swarm", "container"].includes(key) ? withEnv(body, passwords) : body,
    );
  return { ...args, members: mapInput<Arguments>(args.members, (members) => mapped(members, inMember)) };
};

/** Deployments of any kind, on any hosts, that all finish or all roll back. */
export class Release extends Deployment {
  /** The published ports of each member on a host. */
  declare readonly endpoints: Output<Record<string, Endpoint[]>>;
  declare readonly phase: Output<Phase>;
  /** Each member's `finishedRevision`. */
  declare readonly finishedRevisions: Output<Record<string, number> | undefined>;

  /** True after `berth rollback`, until the next release. */
  declare readonly returned: Output<boolean | undefined>;

  constructor(name: string, args: ReleaseArgs, options?: CustomResourceOptions) {
    super(
      { type: "Release", outputs: ["endpoints", "phase", "finishedRevisions", "returned"], withPasswords },
      name,
      args,
      options,
    );
  }
}
