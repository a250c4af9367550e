// The pull request or merge request that a CI job runs for.
import { readFileSync } from "node:fs";
import { asProperties, parseJson, valueAt, type Properties } from "../../provider/common/json";

type Variables = Record<string, string | undefined>;

export interface Forge {
  readonly name: string;
  readonly api: string;
  readonly tokenVariable: string;
  /** None in a fork's pipeline. */
  readonly headers?: Record<string, string>;
  /** The most that a comment may hold. */
  readonly limit: number;
  readonly commentsPath: string;
  readonly listQuery: string;
  readonly updateMethod: string;
  readonly permission: string;
  pathOf(id: unknown): string;
  /** `user` is the token's own, where the API tells it. */
  isOwn(comment: Properties, user: Properties | undefined): boolean;
}

function pullNumber({ GITHUB_EVENT_PATH: path, GITHUB_REF: ref = "" }: Variables): unknown {
  const event = path === undefined ? undefined : parseJson(readFileSync(path, "utf8"));
  const inComment = valueAt(event, ["issue", "pull_request"]) && valueAt(event, ["issue", "number"]);
  return valueAt(event, ["pull_request", "number"]) ?? inComment ?? /^refs\/pull\/(\d+)\//.exec(ref)?.[1];
}

function assertNumber(number: unknown): string {
  if (/^\d+$/.test(String(number))) return String(number);
  throw new Error("--comment: this job is for no pull request or merge request. Name one with --pull-request.");
}

function github(env: Variables, given: string | undefined): Forge {
  const token = (env.GITHUB_TOKEN || env.GH_TOKEN)?.trim();
  const issues = `/repos/${env.GITHUB_REPOSITORY}/issues`;
  return {
    name: "GitHub",
    api: env.GITHUB_API_URL ?? "https://api.github.com",
    tokenVariable: "GITHUB_TOKEN",
    headers: token
      ? {
          Authorization: `Bearer ${token}`,
          Accept: "application/vnd.github+json",
          "X-GitHub-Api-Version": "2022-11-28",
        }
      : undefined,
    limit: 65_536,
    commentsPath: `${issues}/${assertNumber(given ?? pullNumber(env))}/comments`,
    listQuery: "per_page=100",
    updateMethod: "PATCH",
    permission: "pull-requests: write",
    pathOf: (id) => `${issues}/comments/${Number(id)}`,
    // A workflow's token has no user to ask for, and comments as a bot.
    isOwn: (comment, user) =>
      user ? asProperties(comment.user).id === user.id : asProperties(comment.user).type === "Bot",
  };
}

function gitlab(env: Variables, given: string | undefined): Forge {
  const token = env.GITLAB_TOKEN?.trim();
  const project = encodeURIComponent(env.CI_MERGE_REQUEST_PROJECT_ID ?? env.CI_PROJECT_ID ?? "");
  const commentsPath = `/projects/${project}/merge_requests/${assertNumber(given ?? env.CI_MERGE_REQUEST_IID)}/notes`;
  return {
    name: "GitLab",
    api: env.CI_API_V4_URL ?? "",
    tokenVariable: "GITLAB_TOKEN",
    headers: token ? { "PRIVATE-TOKEN": token } : undefined,
    limit: 1_000_000,
    commentsPath,
    listQuery: "per_page=100&sort=asc",
    updateMethod: "PUT",
    permission: "the scope api",
    pathOf: (id) => `${commentsPath}/${Number(id)}`,
    isOwn: (comment, user) => comment.system !== true && asProperties(comment.author).id === user?.id,
  };
}

export function forgeOf(env: Variables, pullRequest: string | undefined): Forge {
  if (env.GITHUB_REPOSITORY) return github(env, pullRequest);
  if (env.CI_API_V4_URL) return gitlab(env, pullRequest);
  throw new Error(
    "--comment: this is no job of GitHub Actions or GitLab CI. Set GITHUB_REPOSITORY, or CI_API_V4_URL and CI_PROJECT_ID.",
  );
}
