import { hasStarted, isHealthy, managedInstances, matchesAny } from "./instances";
import { reconcile, removeInstances, stopInstances } from "./instances";
import { allConfigs } from "./launch-configs";
import type { InServiceStrategy, Instance, LaunchConfig, Service } from "./types";
import type { World } from "./world";

/** Stands for the 45 seconds after which the real server says what it is waiting for. */
export const patienceTicks = 5;

// Each exported function takes one step, and says whether its work is complete.

export function upgradeBatch(world: World, service: Service): boolean {
  const strategy = service.upgrade?.inServiceStrategy;
  if (!strategy) return true;
  const targets = allConfigs(strategy);
  // What the old config failed to create is made afresh, from the new one.
  removeInstances(service, (instance) => instance.state === "error" && !matchesAny(targets, instance));
  reconcile(world, service);
  return replaceBatch(world, service, { strategy, targets, isReady: isHealthy });
}

/** Follows the upgrade record, however old it is, and whatever the service's own configs say. */
export function rollbackBatch(world: World, service: Service): boolean {
  const strategy = service.upgrade?.inServiceStrategy;
  if (!strategy) return true;
  const targets = [strategy.previousLaunchConfig, ...strategy.previousSecondaryLaunchConfigs];
  return replaceBatch(world, service, { strategy, targets, isReady: hasStarted });
}

export function restartBatch(world: World, service: Service): boolean {
  const queue = (service.process.queue ??= unitsOf(managedInstances(service)));
  if (isWaiting(service, managedInstances(service), isHealthy)) return false;
  const unit = queue.shift();
  stopInstances(service, (instance) => instance.unit === unit);
  reconcile(world, service);
  return unit === undefined;
}

interface Replacement {
  strategy: InServiceStrategy;
  targets: LaunchConfig[];
  isReady: (instance: Instance) => boolean;
}

function replaceBatch(world: World, service: Service, { strategy, targets, isReady }: Replacement): boolean {
  const isTarget = (instance: Instance) => matchesAny(targets, instance);
  const stopReplaced = () => stopInstances(service, (instance) => !instance.managed && !isTarget(instance));
  const managed = managedInstances(service);
  const queue = (service.process.queue ??= unitsOf(managed.filter((instance) => !isTarget(instance))));

  if (isWaiting(service, managed.filter(isTarget), isReady)) return false;
  stopReplaced();
  const batch = queue.splice(0, strategy.batchSize);
  // Setting the others aside and taking back those that match is what lets a rollback reuse the old containers.
  for (const instance of service.instances) {
    if (batch.includes(instance.unit)) instance.managed = isTarget(instance);
  }
  if (!strategy.startFirst) stopReplaced();
  reconcile(world, service);
  return batch.length === 0;
}

function isWaiting({ process }: Service, instances: Instance[], isReady: (instance: Instance) => boolean): boolean {
  const laggard = instances.find((instance) => instance.state !== "stopped" && !isReady(instance));
  const ticks = Math.min((process.awaited?.ticks ?? 0) + 1, patienceTicks);
  process.awaited = laggard && { name: laggard.name, ticks };
  return laggard !== undefined;
}

function unitsOf(instances: Instance[]): number[] {
  return [...new Set(instances.map((instance) => instance.unit))];
}
