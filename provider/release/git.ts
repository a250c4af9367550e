import { execFile } from "node:child_process";
import { lines } from "../common/text";

type Environment = Record<string, string | undefined>;

const GIT_MILLISECONDS = 60_000;

/** Variables that name the branch of a push. Those of a pull request are left out: a fork chooses its own names. */
const BRANCH_VARIABLES = ["CI_COMMIT_BRANCH", "BITBUCKET_BRANCH", "CIRCLE_BRANCH", "BUILDKITE_BRANCH", "BRANCH_NAME"];
const REF_VARIABLES = ["GITHUB_REF", "BUILD_SOURCEBRANCH"];

function branchFromCi(env: Environment): { variable: string; branch: string } | undefined {
  const isGitHubBranch = env.GITHUB_REF === undefined && env.GITHUB_REF_TYPE !== "tag";
  const isGitLabBranch = env.CI_COMMIT_TAG === undefined && env.CI_MERGE_REQUEST_IID === undefined;
  const candidates: [string, string | undefined][] = [
    ["BERTH_BRANCH", env.BERTH_BRANCH],
    ...REF_VARIABLES.map((name): [string, string | undefined] => [
      name,
      /^refs\/heads\/(.+)/.exec(env[name] ?? "")?.[1],
    ]),
    ["GITHUB_REF_NAME", isGitHubBranch ? env.GITHUB_REF_NAME : undefined],
    ...BRANCH_VARIABLES.map((name): [string, string | undefined] => [name, env[name]]),
    ["CI_COMMIT_REF_NAME", isGitLabBranch ? env.CI_COMMIT_REF_NAME : undefined],
    ["GIT_BRANCH", env.GIT_BRANCH?.replace(/^(refs\/remotes\/)?origin\//, "")],
  ];
  const [variable, branch] = candidates.find(([, value]) => value) ?? [];
  return variable && branch ? { variable, branch } : undefined;
}

/** Questions to the checkout. Each throws, saying why, when git cannot answer it. */
export class Git {
  constructor(
    private readonly directory: string,
    private readonly env: Environment = process.env,
  ) {}

  private run(...args: string[]): Promise<string> {
    const options = { cwd: this.directory, env: this.env, timeout: GIT_MILLISECONDS, maxBuffer: 1 << 28 };
    return new Promise((resolve, reject) => {
      execFile("git", ["--no-optional-locks", ...args], options, (error, stdout, stderr) => {
        if (!error) resolve(stdout);
        else {
          reject(
            new Error(
              `git cannot answer: ${stderr.trim() || error.message}. Deploy from a checkout that git can read.`,
            ),
          );
        }
      });
    });
  }

  async commit(): Promise<string> {
    return (await this.run("rev-parse", "HEAD")).trim();
  }

  async branch(): Promise<string> {
    const checkedOut = (await this.run("branch", "--show-current")).trim();
    if (checkedOut !== "") return checkedOut;
    const named = branchFromCi(this.env);
    if (!named) {
      throw new Error(
        "HEAD is detached, and no CI variable names a pushed branch. Check out the branch, or set BERTH_BRANCH.",
      );
    }
    await this.assertHeadIsOn(named.branch, named.variable);
    return named.branch;
  }

  /** A job may have checked out another commit than the one it was started for. */
  private async assertHeadIsOn(branch: string, variable: string): Promise<void> {
    const matching = async (...filter: string[]): Promise<boolean> =>
      lines(await this.run("for-each-ref", "--format=%(refname)", ...filter, "refs/heads", "refs/remotes")).some(
        (ref) => ref.replace(/^refs\/(heads|remotes\/[^/]+)\//, "") === branch,
      );
    if ((await matching("--contains=HEAD")) || !(await matching())) return;
    const claim = `${variable} says "${branch}"`;
    if ((await this.run("rev-parse", "--is-shallow-repository")).trim() === "true") {
      throw new Error(
        `${claim}, but git cannot tell in a shallow clone whether HEAD is on it. Run \`git fetch --unshallow\`.`,
      );
    }
    throw new Error(`${claim}, but HEAD is not on that branch. Check out a commit that is.`);
  }

  async uncommittedChanges(): Promise<string[]> {
    return lines(await this.run("status", "--porcelain", "--untracked-files=normal", "--ignore-submodules=none"));
  }
}
