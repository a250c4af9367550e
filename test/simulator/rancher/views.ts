import { copy } from "../common/json";
import { patienceTicks } from "./batches";
import { managedInstances } from "./instances";
import { offeredActions, restingStates } from "./states";
import type { Instance, Project, Service, ServiceFields, Stack } from "./types";
import type { World } from "./world";

interface Progress {
  transitioning: "yes" | "no" | "error";
  transitioningMessage: string | null;
}

interface Resource extends Progress {
  type: string;
  kind: string;
  links: Record<string, string>;
  actions: Record<string, string>;
}

export type ServiceJson = Resource & ServiceFields & { instanceIds: string[] };
export type StackJson = Resource & Stack & { serviceIds: string[] };
export type InstanceJson = Resource & Pick<Instance, "id" | "name" | "state" | "healthState" | "imageUuid" | "version">;

const resting: Progress = { transitioning: "no", transitioningMessage: null };
const working: Progress = { transitioning: "yes", transitioningMessage: "In Progress" };

/** Renders rows as the API's JSON. What it returns shares nothing with them. */
export class Views {
  constructor(
    private readonly world: World,
    readonly origin: string,
  ) {}

  project({ id, name }: Project): Resource & { id: string; name: string; state: string } {
    const self = this.projectUrl(id);
    const links = { self, stacks: `${self}/stacks`, services: `${self}/services` };
    return { id, type: "project", kind: "project", name, state: "active", links, actions: {}, ...resting };
  }

  stack(stack: Stack): StackJson {
    const self = `${this.projectUrl(stack.accountId)}/stacks/${stack.id}`;
    return {
      ...stack,
      type: "stack",
      kind: "stack",
      serviceIds: this.world.servicesOf(stack.id).map(({ id }) => id),
      links: { self, account: this.projectUrl(stack.accountId), services: `${self}/services` },
      actions: actionLinks(self, stack.state.startsWith("remov") ? [] : ["remove"]),
      ...(stack.state in restingStates ? working : resting),
    };
  }

  service(service: Service): ServiceJson {
    const project = this.projectUrl(service.accountId);
    const self = `${project}/${service.type.toLowerCase()}s/${service.id}`;
    const hidden = { instances: undefined, process: undefined, stalledStates: undefined };
    return copy({
      ...service,
      ...hidden,
      kind: service.type,
      launchConfig: { type: "launchConfig", ...service.launchConfig },
      secondaryLaunchConfigs: service.secondaryLaunchConfigs.map((it) => ({ type: "secondaryLaunchConfig", ...it })),
      ...(service.type === "loadBalancerService" ? ({ secondaryLaunchConfigs: undefined } as object) : {}),
      instanceIds: service.instances.map(({ id }) => id),
      links: { self, account: project, stack: `${project}/stacks/${service.stackId}`, instances: `${self}/instances` },
      actions: actionLinks(self, offeredActions(service.state, this.world.options)),
      ...serviceProgress(service),
    });
  }

  instances(service: Service): InstanceJson[] {
    return service.instances.map(({ id, name, state, healthState, imageUuid, version, transitioningMessage }) => ({
      ...{ id, type: "container", kind: "container", name, state, healthState, imageUuid, version },
      links: { self: `${this.projectUrl(service.accountId)}/containers/${id}` },
      actions: {},
      transitioning: state === "error" ? "error" : transitioningMessage ? "yes" : "no",
      transitioningMessage,
    }));
  }

  private projectUrl(id: string): string {
    return `${this.origin}/v2-beta/projects/${id}`;
  }
}

function actionLinks(self: string, actions: string[]): Record<string, string> {
  return Object.fromEntries(actions.map((action) => [action, `${self}/?action=${action}`]));
}

function serviceProgress(service: Service): Progress {
  if (!(service.state in restingStates)) return resting;
  // "error" ends nothing: the server goes on retrying.
  const failing = managedInstances(service).find(({ state }) => state === "error" || state === "restarting");
  if (failing) return { transitioning: "error", transitioningMessage: failing.transitioningMessage };
  const { awaited } = service.process;
  if (awaited?.ticks !== patienceTicks) return working;
  return { transitioning: "yes", transitioningMessage: `Waiting: healthy [container:${awaited.name}]` };
}
