import { join } from "node:path";
import { parseConfig } from "../../provider/release/config";
import { Git } from "../../provider/release/git";
import { gitViolations } from "../../provider/release/guards";
import { CLEAN_ENV, commitAll, git, tempFolder, writeFiles } from "../support/folder";

function repository(branch = "main") {
  const folder = tempFolder({ file: "1", ".gitignore": "ignored" });
  git(folder, "init", `--initial-branch=${branch}`);
  commitAll(folder);
  return folder;
}

function detached() {
  const folder = repository();
  git(folder, "checkout", "--detach");
  return folder;
}

async function violations(folder, config, env = {}) {
  return (await gitViolations(parseConfig(config), new Git(folder, { ...CLEAN_ENV, ...env }))).join("\n");
}

const MAIN_ONLY = { allowedBranches: ["main"] };
const CLEAN_ONLY = { allowUncommittedChanges: false };

test.each([
  ["release/1.2", "release/*", true],
  ["release/1/hotfix", "release/*", true],
  ["release", "release/*", false],
  ["main-2", "main", false],
  ["v1x2", "v1.2", false],
])("branch %s against %s: allowed is %s", async (branch, pattern, isAllowed) => {
  expect((await violations(repository(branch), { allowedBranches: [pattern] })) === "").toBe(isAllowed);
});

test("either rule alone refuses, and both are reported", async () => {
  const folder = repository("other");
  writeFiles(folder, { ignored: "" });
  expect(await violations(folder, CLEAN_ONLY)).toBe("");
  writeFiles(folder, { file: "2" });
  expect(await violations(folder, { ...MAIN_ONLY, ...CLEAN_ONLY })).toMatch(
    /allowedBranches: branch "other"[^]*allowUncommittedChanges:[^]* M file/,
  );
});

test("untracked files count, whatever the user's git config says", async () => {
  const folder = repository();
  git(folder, "config", "status.showUntrackedFiles", "no");
  writeFiles(folder, { "sub/new": "" });
  expect(await violations(join(folder, "sub"), CLEAN_ONLY)).toContain("?? sub/");
});

test.each([
  { GITHUB_REF: "refs/heads/main" },
  { GITHUB_REF_NAME: "main" },
  { CI_COMMIT_BRANCH: "main" },
  { CI_COMMIT_REF_NAME: "main" },
  { GIT_BRANCH: "origin/main" },
  { BUILD_SOURCEBRANCH: "refs/heads/main" },
  { BERTH_BRANCH: "main" },
])("a bare commit takes its branch from %j", async (env) => {
  expect(await violations(detached(), MAIN_ONLY, env)).toBe("");
});

test.each([
  {},
  { GITHUB_REF: "refs/tags/main", GITHUB_REF_NAME: "main" },
  { GITHUB_REF: "refs/pull/1/merge", GITHUB_HEAD_REF: "main" },
  { CI_COMMIT_REF_NAME: "main", CI_MERGE_REQUEST_IID: "1" },
])("a bare commit with %j has no branch, and is refused", async (env) => {
  expect(await violations(detached(), MAIN_ONLY, env)).toContain(
    "HEAD is detached, and no CI variable names a pushed branch",
  );
});

test("a CI variable wins over neither a checked-out branch nor the history", async () => {
  const env = { CI_COMMIT_BRANCH: "main" };
  expect(await violations(repository("other"), MAIN_ONLY, env)).toContain('branch "other"');
  const folder = detached();
  commitAll(folder);
  expect(await violations(folder, MAIN_ONLY, env)).toContain("HEAD is not on that branch");
});

test('at depth 1, a commit that is on main gets "cannot tell", and passes once the clone is deepened', async () => {
  const origin = repository();
  git(origin, "tag", "earlier");
  commitAll(origin);
  const clone = tempFolder();
  git(clone, "clone", "--depth=1", `file://${origin}`, ".");
  const env = { CI_COMMIT_BRANCH: "main" };
  git(clone, "checkout", "--detach");
  expect(await violations(clone, MAIN_ONLY, env)).toBe("");
  git(clone, "fetch", "--depth=1", "origin", "earlier");
  git(clone, "checkout", "FETCH_HEAD");
  expect(await violations(clone, MAIN_ONLY, env)).toContain("cannot tell in a shallow clone");
  git(clone, "fetch", "--unshallow");
  expect(await violations(clone, MAIN_ONLY, env)).toBe("");
});

test("rules fail closed without a repository or without git, and are not needed where none is set", async () => {
  const both = { ...MAIN_ONLY, ...CLEAN_ONLY };
  expect((await violations(tempFolder(), both, { BERTH_BRANCH: "main" })).match(/git cannot answer/g)).toHaveLength(2);
  expect((await violations(repository(), both, { PATH: tempFolder() })).match(/git cannot answer/g)).toHaveLength(2);
  expect(await violations(tempFolder(), { allowedBranches: ["*"] })).toBe("");
});
