import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { sh } from "../../provider/host/script";
import { SshHost } from "../../provider/host/ssh";
import { freePort, get, hostSpec, on, SSH_CONFIG } from "../support/hosts";
import { code, idle, js, Project, web } from "../support/project";

const KEY = join(dirname(SSH_CONFIG), "key");
const KNOWN_HOSTS = join(dirname(SSH_CONFIG), "known_hosts");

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

test('with no host, it builds and deploys on this machine; buildOn "deployer" sends the image on', async () => {
  const port = freePort();
  const project = new Project({
    "app/Dockerfile": "FROM busybox:1.37\nCOPY file /file",
    key: readFileSync(KEY),
    known_hosts: readFileSync(KNOWN_HOSTS),
    ssh_config: "UserKnownHostsFile /root/keys/known_hosts",
  });
  const remote = { ssh: "deploy@10.77.0.12", identityFile: "key", sshConfig: "ssh_config" };
  const local = project.stackArgs({
    host: undefined,
    projectName: undefined,
    services: { web: web("here", port, { image: code("app.ref"), volumes: ["./app:/app:ro"] }) },
    verify: [{ http: `http://localhost:${port}/`, body: "here" }],
  });
  project.write({ "app/file": project.name }).program(`
    const app = new berth.Image("app", { repository: "${project.name}", context: "app" });
    new berth.Image("sent", ${js({ repository: `${project.name}-sent`, context: "app", host: remote, buildOn: "deployer" })});
    exports.endpoints = new berth.ComposeStack("My.App", ${local}).endpoints;`);
  const inside = (script, input?) =>
    on(
      "host1",
      `mkdir -p /root/${project.name}/node_modules /root/keys; cd /root/${project.name}
       export PATH=/mnt/pulumi:$PATH PULUMI_BACKEND_URL=file://$PWD PULUMI_CONFIG_PASSPHRASE=test PULUMI_SKIP_UPDATE_CHECK=true
       export PULUMI_DISABLE_AUTOMATIC_PLUGIN_ACQUISITION=true PULUMI_DISABLE_REGISTRY_RESOLVE=true COMPOSE_FILE=absent.yaml
       ${script}`,
      input,
    );
  await inside(
    `tar -x; chmod 600 key; cp known_hosts /root/keys/; ln -s /mnt/berth node_modules/pulumi-berth; ln -s /mnt/berth/node_modules/@pulumi node_modules/
     pulumi stack init accept; pulumi up --yes --skip-preview`,
    execFileSync("tar", ["-c", "--exclude=node_modules", "-C", project.folder, "."]),
  );
  expect(await get(port)).toBe("here");
  expect(JSON.parse(await inside("pulumi stack output --json endpoints"))).toMatchObject([{ host: "localhost", port }]);
  expect(await on("host1", "docker compose ls -q")).toMatch(
    new RegExp(`^${project.name}-accept-my-app-[0-9a-f]{6}$`, "m"),
  );
  expect(await on("host2", `docker run --rm --pull=never $(docker images -q ${project.name}-sent) cat /file`)).toBe(
    project.name,
  );
  await inside("pulumi destroy --yes --skip-preview");
  expect(await on("host1", "docker ps --all; docker compose ls --all")).not.toContain(project.name);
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
