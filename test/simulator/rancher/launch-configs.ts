import { withoutDockerPrefix } from "../common/images";
import { invalid } from "./errors";
import type { LaunchConfig, LaunchConfigs } from "./types";

/** The primary config, which has no name, then the sidekicks. */
export function allConfigs({ launchConfig, secondaryLaunchConfigs }: LaunchConfigs): LaunchConfig[] {
  return [launchConfig, ...secondaryLaunchConfigs];
}

export function isGlobal(config: LaunchConfig): boolean {
  return config.labels?.["io.rancher.scheduler.global"]?.toLowerCase() === "true";
}

/** Only the bare name counts: with `docker:` in front it is an image like any other. */
export function isNoImage(config: LaunchConfig): boolean {
  return config.imageUuid?.toLowerCase() === "rancher/none";
}

/** The names of the configs whose network or volumes this one uses. */
export function lenders(config: LaunchConfig): string[] {
  return [config.networkLaunchConfig ?? [], config.dataVolumesFromLaunchConfigs ?? []].flat();
}

/** Demands the image prefix, and puts the default registry in front of an image that names none. */
export function qualifyImage(config: LaunchConfig, defaultRegistry: string | undefined): void {
  if (typeof config.imageUuid !== "string" || isNoImage(config)) return;
  if (!config.imageUuid.startsWith("docker:")) throw invalid("InvalidReference", "imageUuid");
  const image = withoutDockerPrefix(config.imageUuid);
  const namesRegistry = /^([^/]*[.:][^/]*|localhost)\//.test(image);
  if (defaultRegistry && !namesRegistry) config.imageUuid = `docker:${defaultRegistry}/${image}`;
}

export function addBalancerDefaults(config: LaunchConfig): void {
  if (config.labels?.["io.rancher.container.agent.role"] === undefined) {
    config.labels = {
      ...config.labels,
      "io.rancher.container.agent.role": "environmentAdmin",
      "io.rancher.container.create_agent": "true",
    };
  }
  config.healthCheck ??= {
    port: 42,
    interval: 2000,
    responseTimeout: 2000,
    healthyThreshold: 2,
    unhealthyThreshold: 3,
    initializingTimeout: 60000,
    reinitializingTimeout: 60000,
  };
}
