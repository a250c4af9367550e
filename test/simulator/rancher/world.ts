import type { Clock } from "../common/clock";
import type { Images } from "../common/images";
import type { Project, RancherOptions, Service, Stack } from "./types";

/** Everything that one server knows. Rows stay for good, removed ones too, in the order of their ids. */
export class World {
  readonly projects: Project[] = [{ id: "1a5", name: "Default", member: true }];
  readonly stacks: Stack[] = [];
  readonly services: Service[] = [];
  private lastId = 5;
  private lastPort = 49152;

  constructor(
    readonly options: RancherOptions,
    readonly clock: Clock,
    readonly images: Images,
  ) {}

  newId(prefix: "1a" | "1st" | "1s" | "1i"): string {
    return `${prefix}${++this.lastId}`;
  }

  newPublicPort(): number {
    return ++this.lastPort;
  }

  stacksOf(projectId: string | undefined): Stack[] {
    return this.stacks.filter((stack) => stack.accountId === projectId && !stack.removed);
  }

  servicesOf(stackId: string | undefined): Service[] {
    return this.services.filter((service) => service.stackId === stackId && !service.removed);
  }

  stackNamed(name: string | undefined, projectId: string): Stack | undefined {
    return this.stacksOf(projectId).find((stack) => stack.name === name);
  }

  /** Looks up "stack/service". */
  serviceAt(path: string, projectId: string): Service | undefined {
    const [stackName, name] = path.split("/");
    return this.servicesOf(this.stackNamed(stackName, projectId)?.id).find((service) => service.name === name);
  }
}
