import { existsSync, readFileSync } from "node:fs";
import { freePort, get, HOST1, hostSpec, on } from "../support/hosts";
import { healthcheck, idle, js, Project, secret, UP, web } from "../support/project";
import { startRancher } from "../support/servers";
import { until } from "../support/waiting";

const release = (project, args) =>
  project.program(`exports.endpoints = new berth.Release("all", ${js(args)}).endpoints;`);

function compose(project, suffix, services, host = "host1") {
  return {
    compose: { host: hostSpec(`deploy@${host}`), projectName: project.name + suffix, watchSeconds: 0.5, services },
  };
}

async function withRancher() {
  const [project, port, rancher] = [new Project(), freePort(), await startRancher()];
  const { accessKey, secretKey } = rancher.environmentKey();
  Object.assign(project.env, {
    RANCHER_URL: rancher.url,
    RANCHER_ACCESS_KEY: accessKey,
    RANCHER_SECRET_KEY: secretKey,
  });
  const deploy = (version, settings = {}) => {
    const services = { api: { image: `shop/api:${version}` }, worker: { image: `shop/worker:${version}` } };
    const members = {
      backend: { rancher: { stack: "shop", watchSeconds: 0, services } },
      front: { ...compose(project, "", { web: web(`v${version}`, port) }), after: ["backend"] },
    };
    return release(project, { members, ...settings });
  };
  const running = async () => [await get(port), ...rancher.running("shop/api"), ...rancher.running("shop/worker")];
  const all = (version) => [`v${version}`, `shop/api:${version}`, `shop/api:${version}`, `shop/worker:${version}`];
  return { project, port, rancher, deploy, running, all };
}

test("two Rancher services and a Compose stack finish when the check passes, and all stay old when it fails", async () => {
  const { project, port, rancher, deploy, running, all } = await withRancher();
  const verify = [
    { http: `http://127.0.0.1:${port}/`, on: "host" },
    { http: `http://${HOST1}:${port}/`, body: "v2", retry: false },
  ];
  expect(await deploy(2, { verify }).up()).toMatch(new RegExp(`front: \\[[^]*port +: ${port}`));
  expect([await running(), rancher.service("shop/api").state]).toEqual([all(2), "active"]);

  expect(await deploy(3, { verify }).upFails()).toMatch(
    /the body lacks "v2"[^]*rollback succeeded:\s+backend: the previous.*\s+front: the previous/,
  );
  expect(await running()).toEqual(all(2));
  const written = rancher.writes.length;
  const plan = await project.preview();
  for (const change of [
    'image: "shop/api:2" => "shop/api:3"',
    'image: "shop/worker:2" => "shop/worker:3"',
    'VERSION: "v2" => "v3"',
  ]) {
    expect(plan).toContain(`~ ${change}`);
  }
  expect([plan, rancher.writes.length]).toEqual([expect.stringContaining("front: recreates web"), written]);

  await deploy(2, { verify }).up("--refresh", "--expect-no-changes");
  await project.destroy();
  expect([await project.containers(), rancher.running("shop/worker")]).toEqual([{}, ["shop/worker:2"]]);
});

test("after a kill, a Compose member goes forward if a Rancher member had begun to finish", async () => {
  const { project, rancher, deploy, running, all } = await withRancher();
  await deploy(1).up();
  const started = await deploy(2, {
    verify: [
      {
        command:
          'while [ "$(cat /proc/$p/comm)" != node ]; do p=$(cut -d" " -f4 /proc/${p:-$$}/stat); done; echo $p >plugin; sleep 600',
      },
    ],
  }).start(...UP);
  const pluginFile = `${project.folder}/plugin`;
  await until("the check", () => existsSync(pluginFile) && readFileSync(pluginFile, "utf8"));
  process.kill(Number(readFileSync(pluginFile, "utf8")), "SIGKILL");
  await started.done;
  rancher.act("shop/api", "finishupgrade");

  expect(await deploy(3, { verify: [{ command: "false" }] }).upFails()).toContain(
    "An earlier run did not complete. Finishing it first.",
  );
  expect(await running()).toEqual(all(2));
  expect(project.resource("Release").outputs.members).toMatchObject({
    front: { compose: { revision: 2, services: { web: { environment: { VERSION: "v2" } } } } },
    backend: { rancher: { services: { worker: { image: "shop/worker:2" } } } },
  });
});

test("members on two hosts keep their order; an added one goes with a failure, and a dropped one at the finish", async () => {
  const project = new Project();
  const onHost2 = new Project({}, "host2");
  const names = async (host, owner) =>
    (await on(host, `docker ps --filter name=${owner.name} --format '{{.Names}}'`))
      .replaceAll(owner.name, "")
      .split("\n")
      .filter(Boolean)
      .sort();
  const running = async () => [...(await names("host1", project)), ...(await names("host2", onHost2))];
  const slow = idle({
    command: ["sh", "-c", "sleep 2; touch /ready; exec sleep 3600"],
    healthcheck: { ...healthcheck("test -e /ready"), retries: 100 },
  });
  const db = compose(onHost2, "-db", { db: slow }, "host2");
  const app = {
    ...compose(project, "-app", { app: idle({ environment: { KEY: secret("canary-dropped") } }) }),
    after: ["db"],
  };
  const mail = compose(project, "-mail", { mail: idle() });

  await release(project, { members: { app, db } }).up();
  const ready = await on("host2", `docker exec ${onHost2.name}-db-db-1 stat -c %Y /ready`);
  const created = await on(
    "host1",
    `date +%s -d "$(docker inspect --format '{{.Created}}' ${project.name}-app-app-1)"`,
  );
  expect(Number(created)).toBeGreaterThanOrEqual(Number(ready));

  expect(await release(project, { members: { db, mail }, verify: [{ command: "false" }] }).upFails()).toContain(
    "mail: what was started is removed",
  );
  expect(await running()).toEqual(["-app-app-1", "-db-db-1"]);
  await release(project, { members: { db, mail }, finish: "hold" }).up();
  expect(await running()).toEqual(["-app-app-1", "-mail-mail-1", "-db-db-1"]);
  expect(readFileSync(project.stateFile, "utf8")).not.toContain("canary");
  await release(project, { members: { db, mail }, finish: "finish" }).up();
  expect(await running()).toEqual(["-mail-mail-1", "-db-db-1"]);
});

test("a member that took another's port gives it back in a rollback, and a renamed one keeps its containers", async () => {
  const [project, port] = [new Project(), freePort()];
  await release(project, { members: { app: compose(project, "", { web: web("app", port) }) } }).up();
  const members = {
    app: compose(project, "", { web: web("app") }),
    proxy: { ...compose(project, "-proxy", { web: web("proxy", port) }), after: ["app"] },
  };
  expect(await release(project, { members, verify: [{ command: "false" }] }).upFails()).toContain(
    "The rollback succeeded",
  );
  const before = await project.containers();
  await release(project, { members: { site: compose(project, "", { web: web("app", port) }) } }).up();
  expect([await get(port), await project.containers()]).toEqual(["app", before]);
});
