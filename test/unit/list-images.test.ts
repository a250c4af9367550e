import { spawnSync } from "node:child_process";
import { chmodSync } from "node:fs";
import { join } from "node:path";
import { listImages } from "../../provider/image/store";
import { tempFolder } from "../support/folder";

/** Only a stand-in can lose the race with a removal on demand. */
function listWith(failures: number) {
  const docker = `#!/bin/sh
    echo >>tries
    if [ $(wc -l <tries) -le ${failures} ]; then echo half; echo not found >&2; exit 1; fi
    echo "$@"`;
  const cwd = tempFolder({ docker });
  chmodSync(join(cwd, "docker"), 0o755);
  const env = { PATH: `${cwd}:${process.env.PATH}` };
  return spawnSync("sh", ["-ec", listImages(["shop:*"]).source], { cwd, env, encoding: "utf8" });
}

test("a listing that meets a removal is repeated, and one that always fails says why", () => {
  expect(listWith(2)).toMatchObject({ status: 0, stdout: "image ls shop:*\n", stderr: "" });
  expect(listWith(99)).toMatchObject({ status: 1, stderr: "not found\n" });
});
