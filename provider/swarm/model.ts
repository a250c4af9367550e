// A Compose project as Swarm runs it.
import { asProperties, mapValues, omit, type Properties } from "../common/json";
import { PROJECT_KEYS, type Model as ComposeModel, type Service } from "../compose";

export interface Model extends ComposeModel {
  /** The machines in `nodes`, so that a new one is a change, and is sent the images. */
  nodeNames?: string[];
}

export const MODEL_KEYS = [...PROJECT_KEYS, "jobs", "overlap", "nodeNames"] as const satisfies (keyof Model)[];

export type Mode = "replicated" | "global" | "replicated-job" | "global-job";

export function deployOf(service: Service | undefined): Properties {
  return asProperties(service?.deploy);
}

export function modeOf({ services, jobs }: Model, name: string): Mode {
  const mode = (deployOf(services[name]).mode ?? "replicated") as Mode;
  return jobs.includes(name) && !mode.endsWith("-job") ? (`${mode}-job` as Mode) : mode;
}

export function isJob(model: Model, name: string): boolean {
  return modeOf(model, name).endsWith("-job");
}

export function constraintsOf(service: Service | undefined): string[] {
  return (asProperties(deployOf(service).placement).constraints ?? []) as string[];
}

/** Without what Swarm changes with no restart. A job runs again at any change. */
export function restartingPartOf(model: Model): Model {
  const services = mapValues(model.services, (service, name) => ({
    ...service,
    deploy: {
      ...omit(deployOf(service), isJob(model, name) ? [] : ["labels", "update_config", "rollback_config"]),
      mode: modeOf(model, name),
    },
  }));
  return { ...model, services };
}
