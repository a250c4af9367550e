import { sh } from "../../provider/host/script";
import { SshHost } from "../../provider/host/ssh";
import { hostSpec, KEY, KNOWN_HOSTS, on } from "../support/hosts";
import { idle, Project } from "../support/project";

test("sudo is used when asked for, and named as the remedy when it is needed", async () => {
  const project = new Project({ "conf/file": "x" });
  const stack = (ssh, sudo) =>
    project.stack({ services: { web: idle({ volumes: ["./conf:/conf:ro"] }) }, host: hostSpec(ssh, { sudo }) });
  expect(await stack("admin@host1", false).upFails()).toContain("Add the user to the group docker, or set host.sudo.");
  expect(await stack("guest@host1", true).upFails()).toContain("host.sudo: sudo refused on guest@host1");
  await stack("admin@host1", true).up();
  expect(await on("host1", `stat -c %U /var/lib/berth/${project.name}/record.json`)).toBe("root");
  await project.destroy();
  expect(await project.containers()).toEqual({});
});

test("port and identityFile reach SSH, and an unknown host key is refused", async () => {
  const project = new Project({
    trusting: `UserKnownHostsFile ${KNOWN_HOSTS}\nPort 9`,
    wary: "UserKnownHostsFile /dev/null",
  });
  const stack = (sshConfig) =>
    project.stack({
      services: { web: idle() },
      host: { ssh: "deploy@10.77.0.11", port: 22, identityFile: KEY, sshConfig },
    });
  expect(await stack("wary").upFails()).toMatch(/Host key verification failed[^]*add it to known_hosts/);
  await stack("trusting").up();
  expect(await project.running()).toEqual(["web-1"]);
});

test("long commands do not hold others up, and a cut connection is opened again", async () => {
  const host = new SshHost("deploy@host2", hostSpec(), "/");
  const { signal } = new AbortController();
  const busy = new AbortController();
  const long = Array.from({ length: 10 }, () => host.attempt(sh`sleep 3600`, { signal: busy.signal }).catch(String));
  expect(await host.run("answer", sh`echo answer`, { signal })).toBe("answer\n");
  busy.abort(new Error("done"));
  expect(new Set(await Promise.all(long))).toEqual(new Set(["Error: done"]));

  // A script's parent is the sshd process of its own connection.
  await expect(host.run("cut", sh`kill $PPID; sleep 60`, { signal })).rejects.toThrow(
    "Cannot reach deploy@host2 over SSH",
  );
  expect(await host.run("answer", sh`echo again`, { signal })).toBe("again\n");
  host.close();
});
