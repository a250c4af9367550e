import type { Fault } from "../common/errors";
import type { Step } from "../common/step";
import { suggestAmong } from "../common/suggest";
import { persist, type ApiClient } from "../http/client";
import type { Group, Options, Order, Workload } from "../workload/platform";
import { scaleIn, type Edit } from "../workload/spec";
import { isNamed, list, type Resource, type Service } from "./api";
import { editedConfigs } from "./launch-config";
import { isNewName, objectionsTo } from "./objections";
import { RancherService } from "./service";
import { BEING_CREATED, CREATED, markOf } from "./view";

export async function stacksNamed(api: ApiClient, name: string, step: Step): Promise<Resource[]> {
  return (await list(api, "/stacks", { name }, step)).filter((stack) => isNamed(stack, name));
}

/** A stack in one environment, whose paths `api` is below. */
export class RancherStack implements Group {
  readonly label: string;
  readonly address: string;
  /** Names the Pulumi stack, not the resource: whichever resource removes the last service removes the stack too. */
  private readonly description: string;

  constructor(
    private readonly api: ApiClient,
    private readonly name: string,
    private readonly environment: string,
    private stack: Resource | undefined,
    creator: string,
  ) {
    this.label = `stack ${name} of environment ${environment}`;
    this.address = `${api.url}/${name.toLowerCase()}`;
    this.description = `${CREATED} for ${creator}`;
  }

  async absence(step: Step): Promise<Fault | undefined> {
    if (this.stack) return undefined;
    const names = (await list(this.api, "/stacks", {}, step)).map(({ name }) => name);
    return {
      path: ["stack"],
      reason: `"${this.name}" is not in environment ${this.environment}. ${suggestAmong(this.name, names)}`,
    };
  }

  private async services(filters: Record<string, string>, step: Step): Promise<Service[]> {
    const stackId = this.stack?.id;
    if (stackId === undefined) return [];
    return (await list<Service>(this.api, "/services", { stackId, ...filters }, step)).filter(
      (each) => each.stackId === stackId,
    );
  }

  async names(step: Step): Promise<string[]> {
    return (await this.services({}, step)).map(({ name }) => name);
  }

  async find(name: string, _: Options, step: Step): Promise<RancherService | undefined> {
    const found = (await this.services({ name }, step)).filter((service) => isNamed(service, name));
    if (found.length > 1) {
      throw new Error(
        `${this.label} has several services named ${name} (${found.map(({ id }) => id).join(", ")}). Rename all but one.`,
      );
    }
    return found[0] && new RancherService(this.api, found[0]);
  }

  objections(name: string, edits: readonly Edit[], options: Options, live: Workload | undefined): Fault[] {
    const faults = objectionsTo(name, edits, options, live instanceof RancherService ? live.service : undefined);
    if (this.stack || isNewName(this.name)) return faults;
    return [
      ...faults,
      {
        path: [],
        reason: `needs a new stack, and "${this.name}" is no name for one. Use letters, digits and single hyphens.`,
      },
    ];
  }

  /** Rancher has no dry run. */
  async rehearse(): Promise<void> {}

  async create(name: string, { edits, mark }: Order, step: Step): Promise<Workload> {
    await persist(step, async () => {
      [this.stack] = await stacksNamed(this.api, this.name, step);
      this.stack ??= await this.api.send<Resource>(
        "POST",
        "/stacks",
        { name: this.name, description: this.description },
        step,
      );
      return ["registering", "activating"].includes(this.stack.state) ? `the stack is ${this.stack.state}` : undefined;
    });
    const body = {
      name,
      stackId: this.stack?.id,
      description: BEING_CREATED,
      startOnCreate: true,
      scale: scaleIn(edits),
      ...editedConfigs({}, undefined, edits, mark),
    };
    let created: RancherService | undefined;
    await persist(step, async () => {
      created =
        (await this.find(name, {}, step)) ??
        new RancherService(this.api, await this.api.send("POST", "/services", body, step));
      return undefined;
    });
    if (!created || markOf(created.service)?.release !== mark.release) {
      throw new Error("someone else has just created it");
    }
    return created;
  }

  removeIfVacant(step: Step): Promise<void> {
    return persist(step, async () => {
      [this.stack] = await stacksNamed(this.api, this.name, step);
      // Removing a stack removes its services, whoever made them.
      if (this.stack?.description !== this.description || (await this.services({}, step)).length > 0) return undefined;
      await this.api.send("DELETE", `/stacks/${encodeURIComponent(this.stack.id)}`, undefined, step);
      this.stack = undefined;
      return undefined;
    });
  }
}
