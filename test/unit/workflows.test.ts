import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "yaml";
import { CLEAN_ENV, ROOT, tempFolder, writeFiles } from "../support/folder";

const read = (path) => parse(readFileSync(join(ROOT, "templates", path), "utf8"), { merge: true });

test("each GitHub step that reads the state is told where that is", () => {
  const steps = readdirSync(join(ROOT, "templates/github"))
    .flatMap((name) => Object.values(read(`github/${name}`).jobs))
    .flatMap(({ steps }) => steps.filter(({ run }) => /pulumi |berth /.test(run ?? "")));
  expect(steps.map(({ env }) => env.PULUMI_BACKEND_URL)).toEqual(
    Array(4).fill(expect.stringContaining("vars.PULUMI_BACKEND_URL")),
  );
});

test.each(["", "\n"])("GitLab's jobs can load a key that ends in %j", (end) => {
  const home = tempFolder({ hosts: "" });
  const env = { ...CLEAN_ENV, HOME: home, SSH_KEY: "key", SSH_KNOWN_HOSTS: "hosts" };
  const run = (script) => execFileSync("sh", ["-ec", script], { cwd: home, env, encoding: "utf8", stdio: "pipe" });
  const key = run("ssh-keygen -q -t ed25519 -N '' -f key; cat key");
  writeFiles(home, { key: key.trimEnd() + end });
  run(read("gitlab/gitlab-ci.yml")[".ssh"].join("\n"));
  expect(run("ssh-keygen -y -f .ssh/id_ed25519")).toBe(run("cat key.pub"));
});
