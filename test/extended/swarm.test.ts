// SwarmStack's rarer cases, on three hosts.
import { secret } from "../support/deployment";
import { upToCheck } from "../support/dying";
import { writeFiles } from "../support/folder";
import { addressOf, cutPower, freePort, get, hostSpec, on } from "../support/hosts";
import { hex, numbered, PITFALLS } from "../support/hostile";
import { healthcheck, js, Project } from "../support/project";
import { swarmOf } from "../support/swarm";
import { deployment, uniqueName } from "../support/units";
import { eventually, until } from "../support/waiting";

const [MANAGER, WORKER, SPARE] = ["host8", "host9", "host10"];
const swarm = swarmOf(MANAGER, WORKER, SPARE);
const { docker, idle } = swarm;
const at = (host: string) => ({ placement: { constraints: [`node.hostname==${host}`] } });
const web = (version, port, extra = {}) => swarm.web(version, port, extra, at(WORKER));
const served = (port: number, host = WORKER) => get(port, "/", addressOf(host)).catch(() => "nothing");

test("a Swarm member of a Release is rolled back when a later member fails", async () => {
  const [name, port] = [uniqueName(), freePort()];
  const release = deployment("Release", `deploy@${MANAGER}`, { host: undefined });
  const common = { host: hostSpec(`deploy@${MANAGER}`), projectName: name, watchSeconds: 0 };
  const args = (version: string, command: string) => ({
    members: {
      cluster: { swarm: { ...common, services: { web: swarm.web(version, port) } } },
      edge: {
        compose: { ...common, projectName: `${name}-edge`, services: { web: idle({ labels: { version } }) } },
        after: ["cluster"],
        verify: [{ command }],
      },
    },
  });
  await release.up(args("v1", "true"));
  expect(release.state.endpoints.cluster.map(({ host }) => host)).toEqual(swarm.hosts.map(addressOf));

  const failing = `ssh -F ${common.host.sshConfig} ${WORKER} busybox wget -qO- http://127.0.0.1:${port}/; false`;
  expect(await release.upFails(args("v2", failing))).toMatch(/edge: verify\[0\][^]*v2[^]*The rollback succeeded/);
  expect(await Promise.all(swarm.hosts.map((host) => served(port, host)))).toEqual(["v1", "v1", "v1"]);
  await release.refresh();
  expect(await release.preview(args("v1", "true"))).toEqual([]);
});

test("only what changed restarts; a hold is rolled back or finished; a crash shows its logs", async () => {
  const [{ app, tasks }, port] = [swarm.stack(), freePort()];
  const args = (version, more = {}, extra = {}) => ({
    services: { db: idle(), web: web(version, port, extra), ...more },
  });
  await app.up(args("v1", { dropped: idle() }));
  const { db } = await tasks();

  await app.preview(args("v2", { added: idle() }));
  expect(app.output).toBe("starts added; recreates web; removes dropped\n");
  await app.up({ ...args("v2", { added: idle() }), finish: "hold" });
  expect([await served(port), app.state.phase, await tasks()]).toEqual([
    "v2",
    "held",
    { db, added: [expect.any(String)], web: [expect.any(String)] },
  ]);
  await app.up({ ...args("v2", { added: idle() }), finish: "rollback" });
  expect([await served(port), Object.keys(await tasks()).sort()]).toEqual(["v1", ["db", "dropped", "web"]]);

  await app.up({ ...args("v3"), finish: "hold" });
  const held = await tasks();
  await app.up(args("v3"));
  expect([app.state.phase, await tasks()]).toEqual(["finished", held]);

  // Without a healthcheck, and with no watch, it could pass in the moment before it ends.
  const crashing = { command: ["sh", "-c", "echo no database; exit 3"], healthcheck: healthcheck("false") };
  expect(await app.upFails(args("v4", {}, crashing))).toMatch(
    /: web on host9 exited with code 3[^]*Last log lines of web on host9:\s+no database[^]*The rollback succeeded/,
  );
  expect([await served(port), (await tasks()).db]).toEqual(["v3", db]);

  const scaled = args("v3", { db: idle({}, { replicas: 2, labels: { tier: "data" } }) });
  await app.up(scaled);
  expect((await tasks()).db).toEqual(expect.arrayContaining([...db, expect.not.stringMatching(db[0])]));
});

test("a failed job leaves its dependant alone, and a first deployment that fails leaves nothing", async () => {
  const [{ app, tasks, name }, port] = [swarm.stack({}, { "conf/a": "1" }), freePort()];
  const depends_on = { migrate: { condition: "service_completed_successfully" } };
  const args = (version, command) => ({
    services: {
      migrate: idle({ command: [command] }),
      web: web(version, port, { depends_on, volumes: ["./conf:/conf:ro"] }),
    },
  });
  expect(await app.upFails(args("v1", "false"))).toMatch(/: migrate on host\d+ exited with code 1/);
  expect(await on(MANAGER, `{ docker service ls; docker config ls; docker network ls; } | grep ${name} || :`)).toBe("");

  await app.up(args("v1", "true"));
  const before = (await tasks()).web;
  expect(await app.upFails(args("v2", "false"))).toMatch(/: migrate on[^]*The rollback succeeded/);
  expect([await served(port), (await tasks()).web]).toEqual(["v1", before]);
});

test("a refresh finds what was changed by hand, and up repairs just that", async () => {
  const { app, tasks, name } = swarm.stack();
  const args = { services: { kept: idle(), gone: idle(), scaled: idle(), other: idle({}, at(MANAGER)) } };
  await app.up(args);
  const { kept, scaled } = await tasks();
  const quietly = "--detach --no-resolve-image";
  await docker(`service rm ${name}_gone
    docker service scale --detach ${name}_scaled=2
    docker service update ${quietly} --image $(docker image inspect -f {{.Id}} redis:8) --env-add A=b ${name}_other
    docker service create ${quietly} --endpoint-mode dnsrr --label com.docker.stack.namespace=${name} --name ${name}_stray ${swarm.image} sleep 1`);
  await app.refresh();
  expect(app.state.drift).toEqual({
    gone: "removed",
    scaled: "altered (Replicas)",
    other: "altered (Env, Image)",
    stray: "not part of the stack",
  });
  await app.up(args);
  await app.refresh();
  expect([app.state.drift, await app.preview(args)]).toEqual([undefined, []]);
  expect(await tasks()).toEqual({ kept, scaled, gone: [expect.any(String)], other: [expect.any(String)] });
  expect(await docker(`service inspect -f {{.Spec.TaskTemplate.ContainerSpec.Image}} ${name}_other`)).toContain(
    "busybox",
  );
});

test("text stays text, and files and secrets reach a worker and come back with a rollback", async () => {
  const files = { "conf/a": "a1", "conf/deep/empty": "", "one.txt": "{{ .Node.ID }}$x" };
  const { app, exec, name } = swarm.stack({}, files);
  const texts = [...PITFALLS, "{{ oops }}", "}}{{", '{{"'];
  const args = (version) => ({
    services: {
      web: idle(
        {
          environment: { ...numbered("V", texts), NODE: "{{.Node.Hostname}}", KEY: secret("a{{.Node.ID}}b") },
          labels: numbered("l", texts),
          volumes: ["./conf:/conf:ro", "./one.txt:/one.txt:ro"],
          secrets: ["key"],
          configs: ["settings"],
        },
        at(WORKER),
      ),
    },
    secrets: { key: { content: secret(`canary-${version}`) } },
    configs: { settings: { content: "$HOME {{x}}" } },
  });
  const seen = () =>
    exec(WORKER, "web", "cat /conf/a /conf/deep/empty /one.txt /run/secrets/key /settings; echo $NODE $KEY");
  const first = "a1{{ .Node.ID }}$xcanary-1$HOME {{x}}host9 a{{.Node.ID}}b";
  await app.up(args(1));
  expect(await seen()).toBe(first);
  const dump = texts.map((_, index) => `printf %s "$V${index}" | xxd -p -c 99; echo ,`).join("\n");
  expect((await exec(WORKER, "web", dump)).replaceAll("\n", "")).toBe(texts.map((text) => `${hex(text)},`).join(""));
  const stored = await docker(`service inspect ${name}_web`);
  expect(JSON.parse(stored)[0].Spec.TaskTemplate.ContainerSpec.Labels).toMatchObject(numbered("l", texts));
  expect(stored).not.toContain("canary");

  const objects = () =>
    docker(`config ls -q -f label=berth.swarm=${name}; docker secret ls -q -f label=berth.swarm=${name}`);
  const before = await objects();
  writeFiles(app.folder, { "conf/a": "a2" });
  const run = await upToCheck(app, args(2));
  expect(await seen()).toBe(first.replace("a1", "a2").replace("canary-1", "canary-2"));
  app.run.cancel();
  expect(await run.pass()).toContain("The rollback succeeded");
  expect([await seen(), await objects()]).toEqual([first, before]);
});

test("an image that a node cannot get fails before anything changes, and is sent to the nodes that are named", async () => {
  const files = { "app/Dockerfile": "FROM busybox:1.37\nRUN echo built >/built" };
  const { app, exec, tasks, name } = swarm.stack({ removeDataOnDestroy: true }, files);
  await app.up({ services: { app: idle({}, at(WORKER)) } });
  const before = await tasks();
  const built = {
    services: { app: idle({ image: undefined, build: "app", volumes: ["data:/data"] }, at(WORKER)) },
    volumes: { data: {} },
  };
  expect(await app.upFails(built)).toMatch(/: services.app: host9 cannot get [^]*name the nodes in `nodes`/);
  expect(await app.upFails({ services: { app: idle({}, at("nowhere")) } })).toMatch(/no node that is up fits/);
  expect([await tasks(), await docker("service ls -q -f label=berth.pull")]).toEqual([before, ""]);

  await app.up({ ...built, nodes: swarm.nodes });
  expect(await exec(WORKER, "app", "cat /built")).toBe("built");
  await app.destroy();
  expect(await on(WORKER, `{ docker volume ls; docker images; } | grep ${name} || :`)).toBe("");
});

test("the manager undoes the upgrade of a deployer that died", async () => {
  const [{ app, tasks }, port] = [swarm.stack(), freePort()];
  app.config = { leaseSeconds: 5 };
  const args = (version, more) => ({ services: { db: idle(), web: web(version, port), ...more } });
  await app.up(args("v1", { dropped: idle() }));
  const { db } = await tasks();
  await (await upToCheck(app, args("v2", { added: idle() }))).die();
  await eventually(async () =>
    expect([await served(port), await tasks()]).toEqual([
      "v1",
      { db, web: [expect.any(String)], dropped: [expect.any(String)] },
    ]),
  );
  const undone = await tasks();
  await app.up(args("v1", { dropped: idle() }));
  expect([await tasks(), app.state.phase, app.state.drift]).toEqual([undone, "finished", undefined]);
});

test("a stack that was deployed by hand is adopted only when asked, and comes back if that fails", async () => {
  const [{ app, name }, port] = [swarm.stack(), freePort()];
  const file = {
    services: {
      web: { ...web("hand", port), command: ["sh", "-c", "echo hand >/tmp/index.html; exec httpd -f -h /tmp"] },
    },
  };
  file.services.web.ports[0].published = port;
  await on(MANAGER, `docker stack deploy -c - ${name} 2>&1`, JSON.stringify(file));
  await until("the stack", async () => (await served(port)) === "hand");
  const args = { services: { web: web("v1", port) } };
  expect(await app.upFails(args)).toMatch(/already has services that Berth did not deploy. Set adopt: true/);
  expect(await app.upFails({ ...args, adopt: true, verify: [{ command: "false" }] })).toContain(
    "The rollback succeeded",
  );
  expect(await served(port)).toBe("hand");
  await app.up({ ...args, adopt: true });
  expect(await served(port)).toBe("v1");

  const rival = deployment("SwarmStack", `root@${MANAGER}`, { projectName: name, adopt: true });
  rival.urn = rival.urn.replace("accept", "production");
  expect(await rival.upFails(args)).toContain("belongs to the Pulumi stack shop/accept");
});

test("a replica whose old and new container are lost together comes back once", async () => {
  const { app, name, tasks } = swarm.stack({ strategy: "start-first", timeoutSeconds: 60 });
  const args = (healthyUnlessOn: string) => ({
    services: {
      web: idle({
        environment: { NODE: "{{.Node.Hostname}}" },
        healthcheck: { ...healthcheck(`test $NODE != ${healthyUnlessOn}`), start_period: "5m" },
      }),
    },
  });
  const setOthers = (availability: string) =>
    docker(
      `node update --availability ${availability} ${MANAGER}; docker node update --availability ${availability} ${WORKER}`,
    );
  await setOthers("pause");
  await app.up(args("nowhere"));
  const upgrade = app.up(args(SPARE));
  await until("the new container", async () => /Starting/.test(await docker(`service ps ${name}_web`)));
  await setOthers("active");
  await cutPower(SPARE, "off");
  try {
    await upgrade;
    expect([await tasks(), app.state.revision]).toEqual([{ web: [expect.any(String)] }, 2]);
  } finally {
    await cutPower(SPARE);
    await swarm.sees(SPARE, "ready");
  }
});

test("berth logs and rollback work on a swarm, and another manager takes the stack over", async () => {
  const [project, port] = [new Project({}, MANAGER), freePort()];
  const program = (version, more = {}) => {
    const services = { web: web(version, port, { healthcheck: healthcheck("wget -qO- 127.0.0.1") }) };
    const args = { host: hostSpec(`deploy@${MANAGER}`), projectName: project.name, services, ...more };
    return project.program(`new berth.SwarmStack("app", ${js(args)});`);
  };
  const berth = (...words) => project.berth(...words, "--stack=accept");
  await program("v1").up();
  expect((await program("v2").berth("plan", "--stack=accept")).output).toMatch(/Restarts\W+web\W+in SwarmStack/);
  await project.up();
  expect(await berth("logs", "--service=web")).toMatchObject({ code: 0, stdout: "web-1 | v2\n" });
  expect(await berth("rollback", "--yes")).toMatchObject({ code: 0 });
  expect(await served(port)).toBe("v1");

  await docker(`node promote ${WORKER} ${SPARE}`);
  await until("the new manager", () => on(WORKER, "docker node ls 2>/dev/null || :"));
  const moved = { host: hostSpec(`deploy@${WORKER}`) };
  expect(await program("v3", moved).upFails()).toMatch(/has its record in \S+ on host8. Deploy through that/);
  await program("v3", { ...moved, adopt: true }).up();
  expect(await served(port)).toBe("v3");
  await project.destroy();
  expect(await served(port)).toBe("nothing");
});

test("replicas that need a lost node are spared, also in a rollback", async () => {
  const [{ app }, port] = [swarm.stack(), freePort()];
  const args = (version) => ({ services: { web: swarm.web(version, port, {}, { mode: "replicated", replicas: 3 }) } });
  await app.up(args("v1"));
  const run = await upToCheck(app, args("v2"));
  await cutPower(SPARE, "off");
  await swarm.sees(SPARE, "down");
  app.run.cancel();
  expect(await run.pass()).toContain("The rollback succeeded");
  expect([await served(port, MANAGER), await served(port)]).toEqual(["v1", "v1"]);

  await app.up(args("v3"));
  expect(app.output).toMatch(/Node host10 is down[^]*web runs without 1 of its replicas/);
  await cutPower(SPARE);
  await until("the node to catch up", async () => (await served(port, SPARE)) === "v3");
});
