import { sh } from "../../provider/host/script";
import { LockedHost } from "../../provider/hosted/locked-host";
import { on } from "../support/hosts";
import { uniqueName } from "../support/units";
import { hostWith } from "../support/wrapped-host";

test.concurrent.each(["busybox sh", "bash --posix", "dash"])(
  "under %s, a command that ignores TERM is killed when its lock is lost",
  async (shell) => {
    const lock = `/tmp/${uniqueName()}`;
    await on("host1", `mkdir ${lock}`);
    const host = new LockedHost(hostWith("host1", shell), sh`${lock}`);
    const options = { signal: new AbortController().signal };
    await expect(host.attempt(sh`echo one; (exit 3); echo two`, options)).resolves.toMatchObject({
      code: 3,
      stdout: "one\n",
    });
    const ended = host.attempt(sh`(trap '' TERM; rmdir ${lock}; sleep 30; echo survived) & wait`, options);
    expect((await ended).stdout).toBe("");
  },
);
