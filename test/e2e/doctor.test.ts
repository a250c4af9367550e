import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { checkHost } from "../../cli/setup/checks";
import { CLEAN_ENV, ROOT, tempFolder } from "../support/folder";
import { on, SSH_CONFIG, start } from "../support/hosts";
import { uniqueName } from "../support/units";
import { hostWith } from "../support/wrapped-host";

test("doctor names Docker's snap, and a Compose that lacks --progress", async () => {
  const folder = `/tmp/${uniqueName()}`;
  // As snap installs a command, in front of a Compose 2.18.
  const snap = `#!/bin/sh
    case $* in *--progress*) echo "unknown flag: --progress" >&2; exit 16 ;; "compose version --short") echo 2.18.1; exit ;; esac
    exec /usr/bin/docker "$@"`;
  await on("host1", `mkdir ${folder}; cd ${folder}; cat >snap; chmod +x snap; ln -s snap docker`, snap);
  const findings = await checkHost(hostWith("host1", `env PATH=${folder}:"$PATH" sh`));
  await on("host1", `rm -r ${folder}`);
  expect(findings.filter(({ level }) => level === "problem")).toMatchObject([
    { subject: "Docker", detail: expect.stringMatching(/Docker's snap.*Install Docker from/) },
    { subject: "Compose", detail: expect.stringContaining("2.18.1 is older than 2.19") },
  ]);
});

test("doctor accepts a Compose whose version is dev, and logs in though TMPDIR is too long for a socket", async () => {
  const folder = tempFolder();
  const TMPDIR = join(folder, "x".repeat(100));
  symlinkSync(folder, TMPDIR);
  const words = ["doctor", "--json", "--host=deploy@host2", `--ssh-config=${SSH_CONFIG}`];
  const { stdout } = await start(join(ROOT, "bin/berth"), words, { cwd: folder, env: { ...CLEAN_ENV, TMPDIR } }).done;
  const { findings } = JSON.parse(stdout)[1];
  expect(findings).toContainEqual({ subject: "Compose", level: "ok", detail: expect.any(String) });
  expect(findings.filter(({ level }) => level === "problem")).toEqual([]);
});
