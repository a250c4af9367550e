import type { Fault } from "../common/errors";
import { Limiter } from "../common/limiter";
import type { Step } from "../common/step";
import { suggestAmong } from "../common/suggest";
import { ApiError, persist, type ApiClient } from "../http/client";
import type { Group, Options, Order, Workload } from "../workload/platform";
import { scaleIn, sidekickEdits, type Edit } from "../workload/spec";
import { isNamed, list, type Resource, type Service } from "./api";
import { editedConfigs } from "./launch-config";
import { isNewName, objectionsTo } from "./objections";
import { RancherService } from "./service";
import { BEING_CREATED, CREATED, markOf } from "./view";

/** By address. Rancher checks a new stack's name without a lock, so two requests at once could make two stacks. */
const turns = new Map<string, Limiter>();

export async function stacksNamed(api: ApiClient, name: string, step: Step): Promise<Resource[]> {
  return (await list(api, "/stacks", { name }, step)).filter((stack) => isNamed(stack, name));
}

/** A stack in one environment, whose paths `api` is below. */
export class RancherStack implements Group {
  readonly label: string;
  readonly address: string;
  /** Names the Pulumi stack, not the resource: whichever resource removes the last service removes the stack too. */
  private readonly description: string;
  /** The service that each new name was rehearsed for. */
  private readonly planned = new Map<string, string>();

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

  /** Rancher has no dry run. It wants the names of all services and sidekicks in a stack to differ. */
  async rehearse(name: string, { edits }: Order, live: Workload | undefined, step: Step): Promise<void> {
    const sidekicks = [...sidekickEdits(edits).keys()].filter((sidekick) => !live?.view.spec.sidekicks?.[sidekick]);
    const fresh = [...(live ? [] : [name]), ...sidekicks];
    if (fresh.length === 0) return;
    const taken = (await this.services({}, step)).flatMap((service) =>
      [service, ...(service.secondaryLaunchConfigs ?? [])].map(
        (each) => [each.name?.toLowerCase(), service.name] as const,
      ),
    );
    for (const each of fresh) {
      const key = each.toLowerCase();
      const holder = new Map(taken).get(key) ?? (this.planned.get(key) === name ? undefined : this.planned.get(key));
      if (holder !== undefined) {
        throw new Error(`the name ${each} is taken in ${this.label}, by ${holder} or its sidekick. Choose another.`);
      }
      this.planned.set(key, name);
    }
  }

  /** Repeats `attempt` on a fresh read of the stack, while no other resource of this run creates or removes it. */
  private inTurn(step: Step, attempt: () => Promise<string | undefined>): Promise<void> {
    const turn = turns.get(this.address) ?? new Limiter(1);
    turns.set(this.address, turn);
    return turn.run(() =>
      persist(step, async () => {
        [this.stack] = await stacksNamed(this.api, this.name, step);
        return attempt();
      }),
    );
  }

  async create(name: string, { edits, mark }: Order, step: Step): Promise<Workload> {
    await this.inTurn(step, async () => {
      try {
        this.stack ??= await this.api.send<Resource>(
          "POST",
          "/stacks",
          { name: this.name, description: this.description },
          step,
        );
      } catch (error) {
        // A stack of that name is still being removed.
        if (error instanceof ApiError && error.message.includes("NotUnique")) return error.message;
        throw error;
      }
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
    return this.inTurn(step, async () => {
      // Removing a stack removes its services, whoever made them.
      if (this.stack?.description !== this.description || (await this.services({}, step)).length > 0) return undefined;
      await this.api.send("DELETE", `/stacks/${encodeURIComponent(this.stack.id)}`, undefined, step);
      this.stack = undefined;
      return undefined;
    });
  }
}
