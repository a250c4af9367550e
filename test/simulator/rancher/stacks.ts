import { timestamp, type JsonObject } from "../common/json";
import { invalid, refuse } from "./errors";
import { stackSchema } from "./schemas";
import { removeService } from "./services";
import type { Stack } from "./types";
import { sanitize, sanitizeChanges } from "./validation";
import type { World } from "./world";

export function createStack(world: World, projectId: string, body: JsonObject): Stack {
  const stack: Stack = {
    id: world.newId("1st"),
    description: null,
    ...sanitize<{ name: string }>(body, stackSchema),
    accountId: projectId,
    state: "activating",
    created: timestamp(),
    removed: null,
  };
  checkName(world, stack, stack.name);
  world.stacks.push(stack);
  world.clock.run(stack, () => (stack.state = "active"));
  return stack;
}

export function updateStack(world: World, stack: Stack, body: JsonObject): void {
  const changes = sanitizeChanges(body, stackSchema);
  if (typeof changes.name === "string") checkName(world, stack, changes.name);
  Object.assign(stack, changes);
}

/** The stack does not wait for its services, which outlast it by a tick. */
export function removeStack(world: World, stack: Stack): void {
  if (stack.removed) throw refuse(405);
  stack.state = "removing";
  world.clock.run(stack, () => {
    if (stack.removed) return;
    for (const service of world.servicesOf(stack.id)) removeService(world, service);
    stack.state = "removed";
    stack.removed = timestamp();
  });
}

function checkName(world: World, stack: Stack, name: string): void {
  if (/^-|-$/.test(name)) throw invalid("InvalidCharacters", "name");
  const clashes = (other: Stack) => other !== stack && other.name.toLowerCase() === name.toLowerCase();
  if (world.stacksOf(stack.accountId).some(clashes)) throw invalid("NotUnique", "name");
}
