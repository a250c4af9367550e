import type { Process, RancherOptions, Service } from "./types";

/** For each action, the states that offer it, and the state that each of them then enters. */
const transitions: Record<string, Record<string, string>> = {
  activate: enters("activating", "inactive restarting"),
  deactivate: enters("deactivating", "active activating restarting updating-active updating-inactive"),
  restart: enters("restarting", "active"),
  upgrade: enters("upgrading", "active inactive activating updating-active"),
  finishupgrade: enters("finishing-upgrade", "upgraded"),
  cancelupgrade: enters("canceling-upgrade", "upgrading finishing-upgrade"),
  continueupgrade: enters("upgrading", "canceled-upgrade"),
  rollback: enters("rolling-back", "upgrading upgraded canceled-upgrade"),
  update: {
    ...enters("updating-active", "active updating-active"),
    ...enters("updating-inactive", "inactive"),
    ...stays("activating upgrading finishing-upgrade canceling-upgrade rolling-back"),
  },
  remove: enters(
    "removing",
    `registering inactive activating active deactivating restarting updating-active updating-inactive upgrading
     upgraded finishing-upgrade canceling-upgrade canceled-upgrade rolling-back`,
  ),
};

/** Where each transitional state comes to rest. */
export const restingStates: Record<string, string> = {
  ...enters("active", "activating restarting updating-active finishing-upgrade rolling-back"),
  ...enters("inactive", "registering deactivating updating-inactive"),
  upgrading: "upgraded",
  "canceling-upgrade": "canceled-upgrade",
  removing: "removed",
};

const linkActions = ["addservicelink", "removeservicelink", "setservicelinks"];

export const knownActions = [...Object.keys(transitions), ...linkActions];

export function offeredActions(state: string, { rollbackFromUpgrading = true }: RancherOptions): string[] {
  const withheld = state === "upgrading" && !rollbackFromUpgrading ? "rollback" : undefined;
  const offered = Object.keys(transitions).filter((action) => action !== withheld && stateAfter(action, state));
  return [...offered, ...linkActions];
}

export function stateAfter(action: string, state: string): string | undefined {
  return transitions[action]?.[state];
}

export function enter(service: Service, state: string, process: Process = {}): void {
  service.state = state;
  service.process = process;
}

function enters(next: string, states: string): Record<string, string> {
  return Object.fromEntries(states.split(/\s+/).map((state) => [state, next]));
}

function stays(states: string): Record<string, string> {
  return Object.fromEntries(states.split(/\s+/).map((state) => [state, state]));
}
