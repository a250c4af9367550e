// Only types come from the provider, so a program never loads the plugin's code.
import type { z } from "zod";
import type { inlineService } from "../provider/compose/inline-schema";
import type { HostSpec } from "../provider/host/schema";
import type { kubernetesDeployment } from "../provider/kubernetes/schema";
import type { rancherService } from "../provider/rancher/schema";
import type { Check } from "../provider/release/schema";
import type { Inputs } from "./inputs";

export { BuildStep, type BuildStepArgs } from "./build-step";
export type { Pattern, Source } from "./cached-files";
export { ComposeStack, type ComposeStackArgs } from "./compose-stack";
export { Dockerfile, expand, from, type Expanded, type Mount } from "./dockerfile";
export { Download, type DownloadArgs } from "./download";
export { Extraction, type ExtractionArgs } from "./extraction";
export { Image, type ImageArgs } from "./image";
export { KubernetesUpgrade, type KubernetesUpgradeArgs } from "./kubernetes-upgrade";
export { AfterFinish, type AfterFinishArgs, type FinishCommand } from "./official/after-finish";
export { Passwords, type Password, type PasswordsArgs } from "./official/passwords";
export { SharedNetwork, SharedVolume, type SharedNetworkArgs, type SharedVolumeArgs } from "./official/shared";
export { properties, type Properties, type PropertiesOptions } from "./properties";
export { Provider, type ProviderArgs } from "./provider";
export { RancherUpgrade, type RancherUpgradeArgs } from "./rancher-upgrade";
export { Release, type MemberArgs, type ReleaseArgs } from "./release";
export { SwarmStack, type SwarmStackArgs } from "./swarm-stack";
export { SystemdContainer, type SystemdContainerArgs } from "./systemd-container";
export { SystemdTarget, type SystemdTargetArgs } from "./systemd-target";
export { TestEnvironment, type TestArgs, type TestEnvironmentArgs } from "./test-environment";
export type { Endpoint } from "../provider/docker/endpoints";
export type { Phase } from "../provider/resources/deployable";
export type { Spec as LiveService } from "../provider/workload/spec";

export type HostArgs = Inputs<HostSpec>;
export type CheckArgs = Inputs<Check>;
export type ServiceArgs = Inputs<z.input<typeof inlineService>>;
export type RancherServiceArgs = Inputs<z.input<typeof rancherService>>;
export type DeploymentArgs = Inputs<z.input<typeof kubernetesDeployment>>;
