import { fastForward } from "../common/clock";
import { copy } from "../common/json";
import { performAction } from "./actions";
import { stepService } from "./processes";
import { createService } from "./services";
import { createStack } from "./stacks";
import { enter } from "./states";
import type { LaunchConfig, Service, ServiceType, Stack } from "./types";
import type { World } from "./world";

export const defaultProjectId = "1a5";

export interface ServiceSetup {
  /** Without the `docker:` prefix. */
  image: string;
  scale?: number;
  launchConfig?: LaunchConfig;
  /** As the API takes them: each with a `name` and a prefixed `imageUuid`. */
  secondaryLaunchConfigs?: LaunchConfig[];
  type?: ServiceType;
  retainIp?: boolean;
  description?: string;
  /** "updating-active" lasts until the service is acted on, like that of a flapping service. */
  state?: "active" | "inactive" | "updating-active";
  projectId?: string;
}

export function setUpStack(world: World, name: string, projectId: string): Stack {
  if (!world.projects.some(({ id }) => id === projectId)) throw new Error(`There is no project ${projectId}.`);
  return Object.assign(createStack(world, projectId, { name }), { state: "active" });
}

/** Creates a service the ordinary way, but without letting time pass. */
export function setUpService(world: World, path: string, setup: ServiceSetup): Service {
  const { image, type = "service", state = "active", projectId = defaultProjectId } = setup;
  const [stackName = "", name] = path.split("/");
  const stack = world.stackNamed(stackName, projectId) ?? setUpStack(world, stackName, projectId);
  const launchConfig = { imageUuid: `docker:${image}`, ...setup.launchConfig };
  const body = copy({ ...setup, name, stackId: stack.id, launchConfig, startOnCreate: true });
  const service = createService(world, projectId, type, body);
  const settle = () => fastForward(service, () => stepService(world, service));

  settle();
  // These have been running for a while, so the grace period of a sick one is over.
  for (const instance of service.instances) {
    if (instance.state === "running" && instance.healthState === "initializing") instance.healthState = "unhealthy";
  }
  if (state === "inactive") performAction(world, service, { action: "deactivate", body: {}, addressedAs: type });
  if (state === "updating-active") enter(service, state, { endless: true });
  settle();
  return service;
}
