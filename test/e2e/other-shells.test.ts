import { on, SSH_CONFIG } from "../support/hosts";
import { Host } from "../../provider/host/host";
import { quote, sh } from "../../provider/host/script";
import { BOOTSTRAP, runScript } from "../../provider/host/shell";
import { LockedHost } from "../../provider/hosted/locked-host";
import { uniqueName } from "../support/units";

/** host1, as if `shell` were its `sh`. */
function hostWith(shell: string) {
  const remote = `exec ${shell} ${BOOTSTRAP.slice(1).map(quote).join(" ")}`;
  const attempt = (script, options) => runScript(["ssh", "-F", SSH_CONFIG, "host1", remote], "/", script, options);
  return Object.assign(Object.create(Host.prototype), { name: "host1", attempt }) as Host;
}

test.concurrent.each(["busybox sh", "bash --posix", "dash"])(
  "under %s, a command that ignores TERM is killed when its lock is lost",
  async (shell) => {
    const lock = `/tmp/${uniqueName()}`;
    await on("host1", `mkdir ${lock}`);
    const host = new LockedHost(hostWith(shell), sh`${lock}`);
    const options = { signal: new AbortController().signal };
    await expect(host.attempt(sh`echo one; (exit 3); echo two`, options)).resolves.toMatchObject({
      code: 3,
      stdout: "one\n",
    });
    const ended = host.attempt(sh`(trap '' TERM; rmdir ${lock}; sleep 30; echo survived) & wait`, options);
    expect((await ended).stdout).toBe("");
  },
);
