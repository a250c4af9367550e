import { CustomResource, type CustomResourceOptions, type Input, type Output } from "@pulumi/pulumi";
import type { z } from "zod";
import type { Endpoint } from "../provider/docker/endpoints";
import type { ReleaseSettings } from "../provider/release/schema";
import type { Phase } from "../provider/resources/deployable";
import type { memberSettingsShape, releaseSettingsShape } from "../provider/resources/release-check";
import type { ComposeStackArgs } from "./compose-stack";
import type { Inputs } from "./inputs";
import type { KubernetesUpgradeArgs } from "./kubernetes-upgrade";
import { plain } from "./plain";
import type { RancherUpgradeArgs } from "./rancher-upgrade";
import type { SystemdContainerArgs } from "./systemd-container";
import type { SystemdTargetArgs } from "./systemd-target";
import type { TestArgs } from "./test-environment";

type Body<Args> = Input<Omit<Args, keyof ReleaseSettings>>;

/** Has one of `compose`, `container`, `target`, `rancher` and `kubernetes`, with the arguments of that resource. */
export interface MemberArgs extends Inputs<z.input<z.ZodObject<typeof memberSettingsShape>>> {
  compose?: Body<ComposeStackArgs>;
  container?: Body<SystemdContainerArgs>;
  target?: Body<SystemdTargetArgs>;
  rancher?: Body<RancherUpgradeArgs>;
  kubernetes?: Body<KubernetesUpgradeArgs>;
}

export interface ReleaseArgs extends Inputs<z.input<z.ZodObject<typeof releaseSettingsShape>>> {
  members: Input<Record<string, Input<MemberArgs>>>;
  /** Shell lines, and tests in a throw-away environment, that must pass before any member is touched. */
  preflight?: Input<Input<string | { test: TestArgs }>[]>;
}

/** Deployments of any kind, on any hosts, that all finish or all roll back. */
export class Release extends CustomResource {
  /** The published ports of each member on a host. */
  declare readonly endpoints: Output<Record<string, Endpoint[]>>;
  declare readonly phase: Output<Phase>;

  constructor(name: string, args: ReleaseArgs, options?: CustomResourceOptions) {
    super("berth:index:Release", name, { endpoints: undefined, phase: undefined, ...plain(args) }, options);
  }
}
