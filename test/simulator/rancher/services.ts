import { equal, timestamp, type JsonObject } from "../common/json";
import { scheduleUpdate } from "./actions";
import { invalid, refuse } from "./errors";
import { addBalancerDefaults, allConfigs, lenders, qualifyImage } from "./launch-configs";
import { parsePorts } from "./ports";
import { wake } from "./processes";
import { balancerUpdateSchema, serviceCreateSchema, serviceUpdateSchema } from "./schemas";
import { enter } from "./states";
import type { LaunchConfig, Service, ServiceType } from "./types";
import { sanitize, sanitizeChanges } from "./validation";
import type { World } from "./world";

type NewService = Pick<Service, "name" | "stackId" | "scale" | "startOnCreate"> & Partial<Service>;

const fieldsThatScheduleUpdate = ["name", "scale", "retainIp", "metadata", "lbConfig"];

export function createService(world: World, projectId: string, type: ServiceType, body: JsonObject): Service {
  const input = sanitize<NewService>(body, serviceCreateSchema);
  const stack = world.stacksOf(projectId).find(({ id }) => id === input.stackId);
  if (!stack) throw invalid("InvalidReference", "stackId");
  if (stack.state === "removing") throw invalid("InvalidState", "stackId");
  const isBalancer = type === "loadBalancerService";
  if (isBalancer && !input.launchConfig) throw invalid("MissingRequired", "launchConfig");

  const service: Service = {
    id: world.newId("1s"),
    type,
    description: null,
    retainIp: null,
    metadata: null,
    lbConfig: null,
    ...input,
    launchConfig: input.launchConfig ?? {},
    secondaryLaunchConfigs: isBalancer ? [] : (input.secondaryLaunchConfigs ?? []),
    accountId: projectId,
    state: "registering",
    // The schema's default, shown until health is first worked out.
    healthState: "healthy",
    currentScale: 0,
    upgrade: null,
    created: timestamp(),
    removed: null,
    instances: [],
    process: {},
    stalledStates: [],
  };
  const names = namesIn(service);
  checkNames(world, service, names);
  for (const config of allConfigs(service)) {
    const unknown = lenders(config).find((name) => !names.includes(name));
    if (unknown) throw invalid("InvalidReference", `${unknown} is not a launch config of ${service.name}`);
    qualifyImage(config, world.options.defaultRegistry);
    parsePorts(config);
    config.version = "0";
  }
  if (isBalancer) addBalancerDefaults(service.launchConfig);
  world.services.push(service);
  wake(world, service);
  return service;
}

export function updateService(world: World, service: Service, addressedAs: ServiceType, body: JsonObject): void {
  const changes = sanitizeChanges(body, addressedAs === "service" ? serviceUpdateSchema : balancerUpdateSchema);
  if (typeof changes.name === "string") checkNames(world, service, [changes.name]);
  if ("launchConfig" in changes) {
    const { version } = service.launchConfig;
    changes.launchConfig = { ...((changes.launchConfig as LaunchConfig | null) ?? service.launchConfig), version };
  }
  const before: JsonObject = { ...service };
  // Saved first, so a 409 from the scheduling leaves the new values in place.
  Object.assign(service, changes);
  if (fieldsThatScheduleUpdate.some((name) => name in changes && !equal(changes[name], before[name]))) {
    scheduleUpdate(world, service);
  }
}

export function removeService(world: World, service: Service): void {
  if (service.removed) throw refuse(405);
  enter(service, "removing");
  wake(world, service);
}

function namesIn(service: Service): string[] {
  return allConfigs(service).map((config) => config.name ?? service.name);
}

function checkNames(world: World, service: Service, names: string[]): void {
  const neighbours = world.servicesOf(service.stackId).filter((other) => other !== service);
  const taken = new Set(neighbours.flatMap(namesIn).map((name) => name.toLowerCase()));
  for (const name of names) {
    if (/^-|--|-$/.test(name)) throw invalid("InvalidCharacters", "name");
    if (taken.has(name.toLowerCase())) throw invalid("NotUnique", "name");
    taken.add(name.toLowerCase());
  }
}
