import { copy, type JsonObject } from "../common/json";
import { invalid, refuse } from "./errors";
import { wake } from "./processes";
import { restartSchema } from "./schemas";
import { enter, knownActions, offeredActions, stateAfter } from "./states";
import type { InServiceStrategy, LaunchConfig, Service, ServiceType } from "./types";
import { planUpgrade } from "./upgrade-plan";
import { sanitize } from "./validation";
import type { World } from "./world";

export interface ActionRequest {
  action: string;
  body: JsonObject;
  /** The type in the URL, which picks the server's filters. A load balancer can be addressed as either. */
  addressedAs: ServiceType;
  /** Fail an upgrade between saving its configs and scheduling it. */
  failAfterSave?: boolean;
}

export function performAction(world: World, service: Service, request: ActionRequest): void {
  const { action, body } = request;
  if (!knownActions.includes(action)) throw invalid("InvalidAction", "action");
  if (!offeredActions(service.state, world.options).includes(action)) throw invalid("ActionNotAvailable", "action");

  let unrecorded: InServiceStrategy | undefined;
  if (action === "upgrade") {
    unrecorded = planUpgrade(service, body, world.options.defaultRegistry);
    switchConfigs(service, unrecorded.launchConfig, unrecorded.secondaryLaunchConfigs);
    if (request.failAfterSave) throw refuse(409);
  }
  // The filter that restores the configs is not registered for load balancers.
  if (action === "rollback" && service.upgrade && request.addressedAs === "service") {
    const { previousLaunchConfig, previousSecondaryLaunchConfigs } = service.upgrade.inServiceStrategy;
    switchConfigs(service, previousLaunchConfig, previousSecondaryLaunchConfigs);
  }
  if (action === "restart") sanitize(body, restartSchema);
  if (action === "update") return scheduleUpdate(world, service);

  const state = stateAfter(action, service.state);
  if (state === undefined) return;
  enter(service, state, { unrecorded });
  wake(world, service);
}

export function scheduleUpdate(world: World, service: Service): void {
  const state = stateAfter("update", service.state);
  if (state === undefined) throw refuse(409);
  if (state.startsWith("updating-") || state === "activating") enter(service, state);
  else service.process.overtaken = true;
  wake(world, service);
}

function switchConfigs(service: Service, primary: LaunchConfig, sidekicks: LaunchConfig[]): void {
  service.launchConfig = copy(primary);
  service.secondaryLaunchConfigs = copy(sidekicks);
}
