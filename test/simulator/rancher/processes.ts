import { timestamp } from "../common/json";
import { restartBatch, rollbackBatch, upgradeBatch } from "./batches";
import { advanceInstance, hasStarted, managedInstances, reconcile } from "./instances";
import { removeInstances, serviceHealth, stopInstances } from "./instances";
import { allConfigs } from "./launch-configs";
import { assignPublicPorts } from "./ports";
import { enter, restingStates } from "./states";
import type { Service } from "./types";
import type { World } from "./world";

export function wake(world: World, service: Service): void {
  world.clock.run(service, () => stepService(world, service));
}

/** One tick of a service's background work. */
export function stepService(world: World, service: Service): void {
  // Health is judged before the containers move, so it is always a tick behind them.
  service.healthState = serviceHealth(world, service);
  for (const instance of service.instances) advanceInstance(world, instance);

  const { process, state } = service;
  const restingState = restingStates[state];
  if (!restingState) return;
  if (process.unrecorded) {
    service.upgrade = { type: "serviceUpgrade", inServiceStrategy: process.unrecorded, toServiceStrategy: null };
    process.unrecorded = undefined;
    return;
  }
  const isDone = process.overtaken ? deploy(world, service) : work(world, service);
  if (!isDone || process.endless || service.stalledStates.includes(state)) return;
  if (!process.overtaken) conclude(world, service);
  enter(service, state === "registering" && service.startOnCreate ? "activating" : restingState);
}

/** Says whether the state's work is complete. */
function work(world: World, service: Service): boolean {
  switch (service.state) {
    case "activating":
    case "updating-active":
      return deploy(world, service);
    case "upgrading":
    case "finishing-upgrade":
      return upgradeBatch(world, service);
    case "rolling-back":
      return rollbackBatch(world, service);
    case "restarting":
      return restartBatch(world, service);
    default:
      return true;
  }
}

/** Waits for the containers to start, but not for them to be healthy. */
function deploy(world: World, service: Service): boolean {
  reconcile(world, service);
  return managedInstances(service).every(hasStarted);
}

/** What happens in the same instant as the state ends, and so not at all while it is stalled. */
function conclude(world: World, service: Service): void {
  switch (service.state) {
    case "registering":
      for (const config of allConfigs(service)) {
        assignPublicPorts(config, (privatePort) => (service.type === "service" ? world.newPublicPort() : privatePort));
      }
      break;
    case "finishing-upgrade":
    case "rolling-back":
      removeInstances(service, (instance) => !instance.managed);
      break;
    case "deactivating":
      stopInstances(service, () => true);
      break;
    case "removing":
      service.instances = [];
      service.removed = timestamp();
  }
}
