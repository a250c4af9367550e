import { refuse } from "./errors";
import type { Project } from "./types";
import type { World } from "./world";

export interface KeyPair {
  accessKey: string;
  secretKey: string;
}

export type Caller = { kind: "account" | "admin" } | { kind: "environment"; projectId: string };

export function keyOf(caller: Caller): KeyPair {
  const owner = caller.kind === "environment" ? `environment-${caller.projectId}` : caller.kind;
  return { accessKey: `${owner}-access`.toUpperCase(), secretKey: `${owner}-s3cr3t-key` };
}

export function authenticate(world: World, authorization: string | undefined): Caller {
  const presented = Buffer.from(/^Basic (.+)$/i.exec(authorization ?? "")?.[1] ?? "", "base64").toString();
  const callers: Caller[] = [
    { kind: "account" },
    { kind: "admin" },
    ...world.projects.map(({ id }) => ({ kind: "environment" as const, projectId: id })),
  ];
  const caller = callers.find((candidate) => {
    const { accessKey, secretKey } = keyOf(candidate);
    return presented === `${accessKey}:${secretKey}`;
  });
  if (!caller) throw refuse(401);
  return caller;
}

/** With `all`, an admin gets the projects of other people too. */
export function visibleProjects(world: World, caller: Caller, all: boolean): Project[] {
  if (caller.kind === "environment") return world.projects.filter(({ id }) => id === caller.projectId);
  return world.projects.filter(({ member }) => member || (all && caller.kind === "admin"));
}

/** The project that a request acts in. Undefined is the user's own account, which holds no stacks or services. */
export function selectProject(world: World, caller: Caller, requested: string | undefined): string | undefined {
  if (requested === undefined) return caller.kind === "environment" ? caller.projectId : undefined;
  if (!visibleProjects(world, caller, true).some(({ id }) => id === requested)) throw refuse(403);
  return requested;
}
