import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { freePort, get, hostSpec, on, SSH_CONFIG } from "../support/hosts";
import { idle, Project, web } from "../support/project";

test("refresh finds stopped, paused, removed, altered, replaced and stray containers, and up repairs just those", async () => {
  const names = ["stopped", "paused", "removed", "altered", "unplugged", "replaced", "intact"];
  const project = new Project().stack({
    services: Object.fromEntries(names.map((name) => [name, idle({ environment: { A: "ours" } })])),
  });
  await project.up();
  const before = await project.containers();
  const container = (service) => `${project.name}-${service}-1`;
  await on(
    "deploy@host1",
    `docker stop ${container("stopped")}; docker rm -f ${container("removed")}
     docker update --restart=always ${container("altered")}; docker network disconnect ${project.name}_default ${container("unplugged")}
     docker pause ${container("paused")}
     sed 's/"ours"/"theirs"/; s/"intact"/"stray"/' ${project.directory}/compose.yaml | docker compose -f - up -d replaced stray`,
  );
  await project.refresh();
  expect(project.state.drift).toEqual({
    stopped: "stopped (exit code 143)",
    paused: "paused",
    removed: "removed",
    altered: "altered (RestartPolicy)",
    unplugged: "altered (Networks)",
    replaced: "replaced outside Berth (busybox:1.37, running)",
    stray: "running, but not part of the stack",
  });
  expect(await project.preview()).toContain(
    "repairs altered, paused, removed, replaced, stopped, unplugged; removes stray",
  );

  await project.up();
  const after = await project.containers("--filter status=running");
  expect(Object.keys(await project.containers()).sort()).toEqual(names.map((name) => `${name}-1`).sort());
  expect(names.filter((name) => after[`${name}-1`] === before[`${name}-1`])).toEqual(["stopped", "paused", "intact"]);
  expect(await project.exec("replaced", "echo $A")).toBe("ours");
  await project.refresh();
  await project.expectNoChanges();
});

test("an unreachable host is an error and never gone; a rotated credential is no change", async () => {
  const project = new Project();
  const services = { web: idle() };
  const [first, second] = ["first", "second"].map((name) => join(project.folder, name));
  for (const file of [first, second]) copyFileSync(SSH_CONFIG, file);
  await project.stack({ services, host: { ssh: "deploy@host1", sshConfig: "first" } }).up();

  writeFileSync(first, `Port 9\n${readFileSync(SSH_CONFIG)}`);
  expect(await project.fails("refresh", "--yes", "--skip-preview")).toContain("Cannot reach deploy@host1 over SSH");
  expect(await project.fails("destroy", "--yes", "--skip-preview")).toContain("Cannot reach deploy@host1 over SSH");
  expect(project.state.phase).toBe("finished");

  await project.stack({ services, host: { ssh: "deploy@host1", sshConfig: "second" } }).up("--expect-no-changes");
  await on("host1", `docker rm -f ${project.name}-web-1; rm -r ${project.directory}`);
  await project.refresh();
  expect(project.resource()).toBeUndefined();
});

test("a running project is adopted on request only, without a restart, and its data stays where it is", async () => {
  const port = freePort();
  const model = (version) => ({
    services: {
      web: web(version, port, {
        volumes: ["./data:/data", "./app.conf:/app.conf:ro", "named:/named"],
        restart: "always",
      }),
      db: idle(),
    },
    volumes: { named: {} },
  });
  const project = new Project({ "compose.yaml": model("v2"), "app.conf": "other" });
  const theirs = `/home/deploy/${project.name}`;
  await on(
    "deploy@host1",
    `mkdir -p ${theirs}/data; cd ${theirs}; cat >compose.yaml; printf conf >app.conf; docker compose up -d`,
    JSON.stringify(model("v1")),
  );
  await project.exec("web", "echo row >/data/file");
  const started = () => project.inspect("web", "{{.Id}} {{.State.StartedAt}}");
  const before = await started();

  expect(await project.stack().upFails()).toContain("Set adopt: true");
  expect(await project.stack({ adopt: true }).upFails()).toMatch(
    /web differs in environment.VERSION\s+\S+app.conf differs/,
  );
  project.write({ "compose.yaml": model("v1"), "app.conf": "conf" });
  await project.stack({ adopt: true, verify: [{ command: "false" }] }).upFails();
  await project.stack({ adopt: true }).up();
  expect(await started()).toBe(before);
  await project.stack().refresh();
  await project.expectNoChanges();

  await project
    .write({ "compose.yaml": model("v2"), "app.conf": "new " })
    .stack({ verify: [{ command: "false" }] })
    .upFails();
  expect([await get(port), await project.exec("web", "cat /app.conf")]).toEqual(["v1", "conf"]);
  await project.stack().up();
  expect([await get(port), await project.exec("web", "cat /app.conf /data/file")]).toEqual(["v2", "new row"]);
  expect(await project.inspect("web", "{{json .Mounts}}")).toContain(`"${theirs}/data"`);
});

test("a project has one owner, and a replacement on the same machine does not take it down", async () => {
  const services = { web: web("v1", freePort()) };
  const project = new Project().stack({ services });
  await project.up();
  const before = await project.containers();
  const rival = new Project().stack({ services, projectName: project.name, adopt: true });
  expect(await rival.upFails()).toContain(`belongs to urn:pulumi:accept::${project.name}::`);
  const asRoot = await project.stack({ services, host: hostSpec("root@host1") }).upFails();
  expect(asRoot).toContain(`Set directory to "${project.directory}"`);

  const host = hostSpec("deploy@10.77.0.11");
  expect(await project.stack({ services, host }).up()).toContain("1 replaced");
  expect(await project.containers("")).toEqual(before);

  await project.stack({ services, host, projectName: `${project.name}-2` }).up();
  expect([await project.running(), await project.running(`${project.name}-2`)]).toEqual([[], ["web-1"]]);
});
