// Pulumi runs inside host1 here, so that "this machine" has a Docker.
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { freePort, get, KEY, KNOWN_HOSTS, on } from "../support/hosts";
import { code, idle, js, Project, web } from "../support/project";

/** Copies the project to host1, and gives a way to run scripts in it there. */
async function inside(project) {
  const run = (script, input?) =>
    on(
      "host1",
      `mkdir -p /root/${project.name}/node_modules; cd /root/${project.name}
       export PATH=/mnt/pulumi:$PATH PULUMI_BACKEND_URL=file://$PWD PULUMI_CONFIG_PASSPHRASE=test PULUMI_SKIP_UPDATE_CHECK=true
       export PULUMI_DISABLE_AUTOMATIC_PLUGIN_ACQUISITION=true PULUMI_DISABLE_REGISTRY_RESOLVE=true
       ${script}`,
      input,
    );
  await run(
    "tar -x; ln -s /mnt/berth node_modules/pulumi-berth; ln -s /mnt/berth/node_modules/@pulumi node_modules/; pulumi stack init accept",
    execFileSync("tar", ["-c", "--exclude=node_modules", "-C", project.folder, "."]),
  );
  return run;
}

test('with no host, it builds and deploys on this machine; buildOn "deployer" sends the image on', async () => {
  const port = freePort();
  const project = new Project({
    "app/Dockerfile": "FROM busybox:1.37\nCOPY file /file",
    key: readFileSync(KEY),
    known_hosts: readFileSync(KNOWN_HOSTS),
  });
  const remote = { ssh: "deploy@10.77.0.12", identityFile: "key", sshConfig: "ssh_config" };
  const local = project.stackArgs({
    host: undefined,
    projectName: undefined,
    services: { web: web("here", port, { image: code("app.ref"), volumes: ["./app:/app:ro"] }) },
    verify: [{ http: `http://localhost:${port}/`, body: "here" }],
  });
  project.write({ "app/file": project.name, ssh_config: `UserKnownHostsFile /root/${project.name}/known_hosts` })
    .program(`
    const app = new berth.Image("app", { repository: "${project.name}", context: "app" });
    new berth.Image("sent", ${js({ repository: `${project.name}-sent`, context: "app", host: remote, buildOn: "deployer" })});
    exports.endpoints = new berth.ComposeStack("My.App", ${local}).endpoints;`);
  const run = await inside(project);
  await run("chmod 600 key; COMPOSE_FILE=absent.yaml COMPOSE_PROJECT_NAME=other pulumi up --yes --skip-preview");
  expect(await get(port)).toBe("here");
  expect(JSON.parse(await run("pulumi stack output --json endpoints"))).toMatchObject([{ host: "localhost", port }]);
  expect(await run("docker compose ls -q")).toMatch(new RegExp(`^${project.name}-accept-my-app-[0-9a-f]{6}$`, "m"));
  expect(await on("host2", `docker run --rm --pull=never $(docker images -q ${project.name}-sent) cat /file`)).toBe(
    project.name,
  );
  await run("pulumi destroy --yes --skip-preview");
  expect(await run("docker ps --all")).not.toContain(project.name);
});

test("a checkout that an adopted project mounts is never rewritten, and the rollback says so", async () => {
  const project = new Project({
    "compose.yaml": { services: { app: idle({ volumes: ["./app.conf:/app.conf:ro"] }) } },
    "app.conf": "good",
  });
  project.stack({ host: { sudo: true }, adopt: true, verify: [{ command: "grep good app.conf" }] });
  const run = await inside(project);
  await run("docker compose up -d");
  const before = await project.containers();
  await run("pulumi up --yes --skip-preview");
  expect(await project.containers()).toEqual(before);

  const output = await run("echo bad >app.conf; ! pulumi up --yes --skip-preview --diff 2>&1");
  expect(output).toMatch(/The rollback FAILED:\s+.\/app.conf is mounted from this checkout/);
  expect(await run("cat app.conf")).toBe("bad");
});
