import { freePort, get, HOST1, on } from "../support/hosts";
import { healthcheck, idle, Project, web } from "../support/project";

test("deploys, previews the exact change without making it, upgrades one service, and destroys all but the data", async () => {
  const port = freePort();
  const stack = (version) => ({
    services: { web: web(version, port), db: idle({ volumes: ["data:/data"], healthcheck: healthcheck("true") }) },
    volumes: { data: {} },
    verify: [{ http: `http://${HOST1}:${port}/`, body: version }],
  });
  const project = new Project().stack(stack("v1"));
  expect(await project.preview()).toContain("starts db, web");
  expect(await on("host1", `ls -d ${project.directory} 2>/dev/null || true`)).toBe("");

  await project.up();
  expect(await get(port)).toBe("v1");
  expect(project.state.endpoints).toEqual([
    { service: "web", replica: 1, containerPort: 80, protocol: "tcp", host: HOST1, port },
  ]);
  const before = await project.containers();
  await project.expectNoChanges();

  const plan = await project.stack(stack("v2")).preview();
  expect(plan).toContain('VERSION: "v1" => "v2"');
  expect(plan).toMatch(/^recreates web$/m);
  expect(await project.containers()).toEqual(before);

  await project.up();
  expect(await get(port)).toBe("v2");
  const after = await project.containers();
  expect(after["db-1"]).toBe(before["db-1"]);
  expect(after["web-1"]).not.toBe(before["web-1"]);
  expect(project.state).toMatchObject({ format: 1, phase: "finished", revision: 2 });

  await project.destroy();
  expect(await project.containers()).toEqual({});
  expect(await project.list("network")).toBe("");
  expect(await project.list("volume")).toBe(`${project.name}_data`);
  expect(
    await on("host1", `{ ls ${project.directory}/..; docker images berth-keep; } | grep ${project.name} || true`),
  ).toBe("");
});

test("rolls back an unhealthy upgrade, a crash, a crash loop and a missed deadline, and says why", async () => {
  const port = freePort();
  const project = new Project().stack({
    services: { web: web("v1", port, { healthcheck: healthcheck("wget -qO- localhost") }) },
  });
  await project.up();
  const failWith = async (change, settings = {}) => {
    const services = { web: web("v2", port, change), extra: idle() };
    const output = await project.stack({ services, timeoutSeconds: 3600, watchSeconds: 1800, ...settings }).upFails();
    expect(output).toContain("The rollback succeeded");
    expect(await get(port)).toBe("v1");
    expect(Object.keys(await project.containers())).toEqual(["web-1"]);
    return output;
  };

  const unhealthy = await failWith({ healthcheck: healthcheck("echo no database; exit 1") });
  expect(unhealthy).toContain("web is unhealthy");
  expect(unhealthy).toMatch(/Last log lines of web:\s+v2/);
  expect(unhealthy).toMatch(/Last health output of web:\s+no database/);

  // With a deadline of an hour, these two pass only if a crash fails at once.
  const crash = ["sh", "-c", "echo out of cheese; exit 3"];
  expect(await failWith({ command: crash })).toMatch(/web exited with code 3\s+Last log lines of web:\s+out of cheese/);
  expect(await failWith({ command: crash, restart: "always" })).toMatch(
    /web (crashed|exited with code 3), and .* restarted/,
  );

  const slow = await failWith(
    { healthcheck: { test: "false", interval: "1h" } },
    { timeoutSeconds: 20, watchSeconds: 0 },
  );
  expect(slow).toMatch(/web: waiting for healthy, \d+ s/);
  expect(slow).toContain("timed out after 20 s (timeoutSeconds): web: waiting for healthy");

  expect(project.state).toMatchObject({ revision: 1, services: { web: { environment: { VERSION: "v1" } } } });
  expect(await project.preview()).toContain('"v1" => "v2"');
});

test("a failed first deployment removes what it started and keeps the volumes", async () => {
  const services = {
    db: idle({
      volumes: ["data:/data"],
      command: ["sh", "-c", "echo kept >/data/file; exec sleep 3600"],
      healthcheck: healthcheck("test -s /data/file"),
    }),
    web: idle({ command: ["sh", "-c", "sleep 1; exit 1"], depends_on: { db: { condition: "service_healthy" } } }),
  };
  const project = new Project().stack({ services, volumes: { data: {} }, watchSeconds: 60 });
  expect(await project.upFails()).toContain("what was started is removed; volumes are kept");
  expect(await project.containers()).toEqual({});
  expect(await project.list("network")).toBe("");
  expect(project.resource()).toBeUndefined();
  expect(await on("host1", `docker run --rm -v ${project.name}_data:/data busybox:1.37 cat /data/file`)).toBe("kept");
});

test("jobs pass on exit code 0, run only when they change, and a failed one leaves its dependants untouched", async () => {
  const job = (script) => idle({ command: ["sh", "-c", script] });
  const services = (version, migration) => ({
    setup: job("true"),
    migrate: job(migration),
    web: web(version, undefined, { depends_on: { migrate: { condition: "service_completed_successfully" } } }),
  });
  const project = new Project().stack({ services: services("v1", "sleep 2") });
  await project.up();
  expect(await project.running()).toEqual(["web-1"]);
  const before = await project.containers();
  const setupStarted = await project.inspect("setup", "{{.State.StartedAt}}");

  const output = await project.stack({ services: services("v2", "echo bad column; exit 4") }).upFails();
  expect(output).toMatch(/migrate exited with code 4\s+Last log lines of migrate:\s+bad column/);
  expect((await project.containers())["web-1"]).toBe(before["web-1"]);
  expect(await project.inspect("setup", "{{.State.StartedAt}}")).toBe(setupStarted);

  const late = { ...services("v1", "sleep 2"), late: job("sleep 3; exit 5") };
  expect(await project.stack({ services: late, jobs: ["late"], watchSeconds: 0 }).upFails()).toContain(
    "late exited with code 5",
  );
  await project.stack({ services: services("v1", "sleep 2") }).refresh();
  await project.expectNoChanges();
});

test("a failed pull and a missing external network touch nothing; a taken port rolls back", async () => {
  const port = freePort();
  const project = new Project().stack({ services: { web: web("v1", port) } });
  await project.up();
  const before = await project.containers();

  const pull = await project
    .stack({ services: { web: web("v2", port), other: { image: "localhost:5000/absent:1" } } })
    .upFails();
  expect(pull).toContain("Cannot pull localhost:5000/absent:1");
  expect(pull).toContain("No running container was touched");
  project.stack({ services: { web: web("v2", port, { networks: ["edge"] }) }, networks: { edge: { external: true } } });
  expect(await project.upFails()).toContain("networks.edge: the external network edge does not exist");
  expect(await project.containers()).toEqual(before);

  const taken = await project.stack({ services: { web: web("v2", 22) } }).upFails();
  expect(taken).toMatch(/address already in use[^]*The rollback succeeded/);
  expect(await get(port)).toBe("v1");
});

test("a deadline that passes while the old container is stopping still ends with the old version serving", async () => {
  const port = freePort();
  const deaf = (version) => ({
    web: web(version, port, { init: undefined, stop_grace_period: version === "v1" ? "13s" : "0s" }),
  });
  const project = new Project().stack({ services: deaf("v1") });
  await project.up();
  const before = await project.containers();
  const output = await project.stack({ services: deaf("v2"), timeoutSeconds: 12 }).upFails();
  expect(output).toMatch(/timed out after 12 s[^]*The rollback succeeded/);
  expect(await project.containers()).not.toEqual(before);
  expect(await get(port)).toBe("v1");
});

test("an unchanged service that the upgrade sends into a crash loop fails the release; endpoints stay true", async () => {
  const stack = (version) => ({
    services: {
      web: web(version, undefined, { volumes: ["shared:/www"] }),
      client: idle({
        restart: "always",
        volumes: ["shared:/www"],
        command: ["sh", "-c", "while sleep 0.2; do ! grep v2 /www/* || exit 1; done"],
      }),
    },
    volumes: { shared: {} },
    watchSeconds: 3,
    timeoutSeconds: version === "v2" ? 15 : 120,
  });
  const project = new Project().stack(stack("v1"));
  await project.up();
  expect(await project.stack(stack("v2")).upFails()).toMatch(/timed out.*client: [^]*The rollback succeeded/);
  expect(project.state).toMatchObject({
    phase: "finished",
    revision: 1,
    services: { web: { environment: { VERSION: "v1" } } },
  });
  expect(await get(project.state.endpoints[0].port)).toBe("v1");
});
