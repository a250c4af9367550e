import { hostname, userInfo } from "node:os";
import type { Origin } from "../common/history";
import type { Git } from "./git";

/** Variables that name the person behind a CI job. */
const ACTORS = [
  "BERTH_ACTOR",
  "GITHUB_ACTOR",
  "GITLAB_USER_LOGIN",
  "BUILDKITE_BUILD_CREATOR",
  "CIRCLE_USERNAME",
  "BUILD_REQUESTEDFOR",
];

export function thisUser(): string {
  try {
    return `${userInfo().username}@${hostname()}`;
  } catch {
    // In a container, the user may have no name.
    return `${process.getuid?.()}@${hostname()}`;
  }
}

export function actor(): string {
  return ACTORS.map((name) => process.env[name]).find(Boolean) ?? thisUser();
}

/** A deployment needs no git, so what git cannot answer is left out. */
export async function originOfRun(git: Git): Promise<Origin> {
  const known = { at: new Date().toISOString(), by: actor() };
  const commit = await git.commit().catch(() => undefined);
  if (commit === undefined) return known;
  const [branch, changes] = await Promise.all([
    git.branch().catch(() => undefined),
    git.uncommittedChanges().catch(() => []),
  ]);
  return { ...known, commit, branch, hasUncommittedChanges: changes.length > 0 || undefined };
}
