import { withoutDockerPrefix } from "../common/images";
import { allConfigs, isGlobal, isNoImage } from "./launch-configs";
import type { Instance, LaunchConfig, Service } from "./types";
import type { World } from "./world";

export function managedInstances(service: Service): Instance[] {
  return service.instances.filter((instance) => instance.managed);
}

export function isHealthy({ state, healthState }: Instance): boolean {
  return state === "running" && (healthState ?? "healthy") === "healthy";
}

/** A container in a crash loop did start, so only a wait for health notices it. */
export function hasStarted({ state }: Instance): boolean {
  return state === "running" || state === "restarting";
}

export function matchesAny(configs: LaunchConfig[], instance: Instance): boolean {
  return configs.some(({ name, version }) => name === instance.sidekick && version === instance.version);
}

export function removeInstances(service: Service, doomed: (instance: Instance) => boolean): void {
  service.instances = service.instances.filter((instance) => !doomed(instance));
}

export function stopInstances(service: Service, chosen: (instance: Instance) => boolean): void {
  // A container that failed to be created cannot be stopped and kept.
  removeInstances(service, (instance) => chosen(instance) && instance.state === "error");
  for (const instance of service.instances.filter(chosen)) {
    instance.state = "stopped";
    instance.transitioningMessage = null;
  }
}

/** Brings the number of containers to the scale, and starts them. It never replaces one for being out of date. */
export function reconcile(world: World, service: Service): void {
  const units = wantedUnits(world, service);
  removeInstances(service, (instance) => instance.managed && instance.unit > units);
  for (let unit = 1; unit <= units; unit++) {
    for (const config of allConfigs(service)) {
      const instance = managedInstances(service).find((it) => it.unit === unit && it.sidekick === config.name);
      if (!instance) service.instances.push(newInstance(world, service, config, unit));
      else if (instance.state === "stopped") Object.assign(instance, starting(instance.hasHealthCheck));
    }
  }
  service.currentScale = units;
}

/** One tick in the life of a container. */
export function advanceInstance(world: World, instance: Instance): void {
  if (instance.state === "stopped" || instance.state === "error") return;
  const image = withoutDockerPrefix(instance.imageUuid);
  const behaviour = world.images.behaviour(image);
  const neverHealthy = instance.state === "starting" || instance.healthState === "initializing";
  instance.transitioningMessage = null;
  if (behaviour === "unpullable") {
    instance.state = "error";
    instance.transitioningMessage = `Failed to pull image ${image}: manifest not found`;
  } else if (behaviour === "crash") {
    instance.state = "restarting";
    instance.healthState = "unhealthy";
    instance.transitioningMessage = "Expected state running but got stopped";
  } else {
    instance.state = "running";
    if (behaviour === "unhealthy") instance.healthState = neverHealthy ? "initializing" : "unhealthy";
    else instance.healthState = instance.hasHealthCheck ? "healthy" : null;
  }
}

export function serviceHealth(world: World, service: Service): string {
  const instances = managedInstances(service);
  const healthy = instances.filter(isHealthy).length;
  if (healthy >= wantedUnits(world, service) * allConfigs(service).length) return "healthy";
  const isInitializing = ({ state, healthState }: Instance) =>
    state === "starting" || (state === "running" && healthState === "initializing");
  if (instances.some(isInitializing)) return "initializing";
  return healthy > 0 ? "degraded" : "unhealthy";
}

function wantedUnits(world: World, { launchConfig, scale }: Service): number {
  if (!launchConfig.imageUuid || isNoImage(launchConfig)) return 0;
  return isGlobal(launchConfig) ? (world.options.hosts ?? 2) : scale;
}

function starting(hasHealthCheck: boolean): Pick<Instance, "state" | "healthState" | "transitioningMessage"> {
  return {
    state: "starting",
    healthState: hasHealthCheck ? "initializing" : null,
    transitioningMessage: "In Progress",
  };
}

function newInstance(world: World, service: Service, config: LaunchConfig, unit: number): Instance {
  const stack = world.stacks.find(({ id }) => id === service.stackId);
  const hasHealthCheck = Boolean(config.healthCheck);
  return {
    id: world.newId("1i"),
    name: [stack?.name, service.name, config.name, unit].filter(Boolean).join("-"),
    unit,
    sidekick: config.name,
    managed: true,
    hasHealthCheck,
    imageUuid: config.imageUuid ?? "",
    version: config.version ?? "0",
    ...starting(hasHealthCheck),
  };
}
