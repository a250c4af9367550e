import { execFileSync } from "node:child_process";
import { existsSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";

import { withVariables } from "../../provider/compose/resolve/reader";
import { LocalHost } from "../../provider/host/local";
import { sh } from "../../provider/host/script";
import { BOOTSTRAP, runScript } from "../../provider/host/shell";
import { tempFolder } from "../support/folder";
import { hasEnded, until } from "../support/waiting";

const signal = new AbortController().signal;

test("every character reaches a script as text, and none is a process argument", async () => {
  const text = `${String.fromCodePoint(...Array.from({ length: 0x2ff }, (_, index) => index + 1))}🚢 $(id) \\c %s\n\n`;
  const host = new LocalHost(tempFolder());
  expect(await host.run("print", sh`printf %s ${text}`, { signal })).toBe(text);
  expect(await host.run("look", sh`: ${"canary"}; cat /proc/$$/cmdline`, { signal })).not.toContain("canary");
});

test("what a login script prints is not output", async () => {
  const command = ["sh", "-c", 'echo Welcome; exec "$@"', "sh", ...BOOTSTRAP];
  expect((await runScript(command, tempFolder(), sh`echo answer`, { signal })).stdout).toBe("answer\n");
});

test("a script stops at its first failure, and the error has its output", async () => {
  const run = new LocalHost(tempFolder()).run("try", sh`echo why >&2; false; echo went on >&2`, { signal });
  await expect(run).rejects.toThrow(/^Cannot try on this machine:\n {2}why$/);
});

test("an abort ends the script's children too, even those that ignore SIGTERM", async () => {
  const folder = tempFolder();
  const aborter = new AbortController();
  const run = new LocalHost(folder).attempt(sh`(trap '' TERM; exec sleep 600) & echo $! >new; mv new pid; wait`, {
    signal: aborter.signal,
  });
  await until("the child to start", () => existsSync(join(folder, "pid")));
  aborter.abort(new Error("enough"));
  await expect(run).rejects.toThrow("enough");
  const pid = Number(readFileSync(join(folder, "pid"), "utf8"));
  await until("the child to end", () => hasEnded(pid));
});

test("files are written whole, with mode 0600", async () => {
  const path = join(tempFolder(), "new folder/it's");
  await new LocalHost("/").writeFile(path, "größe", signal);
  expect([readFileSync(path, "utf8"), statSync(path).mode & 0o777]).toEqual(["größe", 0o600]);
});

test("variables that bash keeps for itself still reach Compose", () => {
  const script = withVariables({ UID: "1000", RANDOM: "x", PASSWORD: "a'b" });
  const env = execFileSync("bash", ["--posix", "-c", script, "sh", "env"], { encoding: "utf8" });
  expect(env.split("\n")).toEqual(expect.arrayContaining(["UID=1000", "RANDOM=x", "PASSWORD=a'b"]));
});
