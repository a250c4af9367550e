// What a host does by itself, and who may deploy when. The fault suite has the same through the CLI, for plain cases.
import { rmSync } from "node:fs";
import { secret } from "../support/deployment";
import { upToCheck } from "../support/dying";
import { writeFiles } from "../support/folder";
import { freePort, get, HOST2, hostSpec, newUserOn, on } from "../support/hosts";
import { idle, web } from "../support/project";
import { deployment, uniqueName } from "../support/units";
import { eventually } from "../support/waiting";

function stack(files = {}, extra = {}) {
  const name = uniqueName();
  const defaults = { projectName: name, watchSeconds: 0, removeDataOnDestroy: true, ...extra };
  const app = deployment("ComposeStack", "deploy@host2", defaults, files);
  app.config = { leaseSeconds: 5 };
  const containers = async () => {
    const listed = await on(
      "host2",
      `docker ps --filter label=com.docker.compose.project=${name} --format '{{.Names}} {{.ID}}'`,
    );
    return Object.fromEntries(
      listed
        .replaceAll(`${name}-`, "")
        .split("\n")
        .filter(Boolean)
        .map((line) => line.split(" ")),
    );
  };
  const directory = extra["directory"] ?? `/home/deploy/.local/state/berth/${name}`;
  const undone = () =>
    eventually(
      () => on("host2", `cd '${directory}'; cat berth-undo*/log >&2; ls berth-undo*/done; ! ls berth-lock*`),
      120,
    );
  return { name, app, containers, directory, undone };
}

test("a host undoes a dead deployer's upgrade whole, to the held revision, and the next run restarts nothing", async () => {
  const [port, directory] = [freePort(), `/tmp/${uniqueName()} 100% "$x"`];
  const user = await newUserOn("host2");
  const files = { "conf/a": "a1", "conf/gone": "1" };
  const { name, app, containers, undone } = stack(files, { directory, host: hostSpec(user) });
  const db = idle({ volumes: ["/anonymous"] });
  const args = (version, services = {}) => ({
    services: {
      db,
      job: idle({ command: ["true"] }),
      web: web(version, port, {
        volumes: ["./conf:/conf:ro", "/anonymous"],
        secrets: ["key"],
        depends_on: { job: { condition: "service_completed_successfully" } },
      }),
      sidecar: idle({ network_mode: "service:web" }),
      ...services,
    },
    secrets: { key: { content: secret(`key-${version}`) } },
  });
  const held = { ...args("v1", { dropped: idle() }), finish: "hold" };
  await app.up(held);
  await on("host2", `docker exec ${name}-web-1 sh -c 'echo data >/anonymous/file'`);
  const before = await containers();

  writeFiles(app.folder, { "conf/a": "a2", "conf/new": "2" });
  const run = await upToCheck(app, args("v2", { added: idle(), db: { ...db, scale: 2 } }));
  expect([await get(port, "/", HOST2), await on(user, "crontab -l")]).toEqual([
    "v2",
    expect.stringContaining("berth-undo"),
  ]);
  await run.die();
  await undone();
  expect(await on(user, "crontab -l")).toBe("");

  const after = await containers();
  expect(Object.keys(after).sort()).toEqual(["db-1", "dropped-1", "sidecar-1", "web-1"]);
  expect(after).toMatchObject({ "db-1": before["db-1"], "dropped-1": before["dropped-1"] });
  expect(await on("host2", `docker exec ${name}-web-1 sh -c 'cat /conf/* /run/secrets/key /anonymous/file'`)).toBe(
    "a11key-v1data",
  );
  expect(await on("host2", `docker exec ${name}-sidecar-1 wget -qO- http://127.0.0.1/`)).toBe("v1");

  rmSync(`${app.folder}/conf/new`);
  writeFiles(app.folder, { "conf/a": "a1" });
  expect(await app.preview(held)).toEqual(["phase"]);
  expect(app.output).toMatch(/has undone an upgrade [^]*restarts nothing/);
  await app.up(held);
  expect([await containers(), app.state.phase, app.state.drift]).toEqual([after, "held", undefined]);
  expect(await on("host2", `ls '${directory}'`)).not.toContain("berth-");
});

test("a first deployment whose deployer dies is removed by the host", async () => {
  const { app, containers, undone } = stack();
  const args = { services: { web: idle() } };
  await (await upToCheck(app, args)).die();
  await undone();
  expect(await containers()).toEqual({});
  await app.up(args);
  expect(Object.keys(await containers())).toEqual(["web-1"]);
});

test("a lease is kept for as long as its deployer lives, and one that was silent too long can commit nothing", async () => {
  const port = freePort();
  const { app, undone, name } = stack();
  await app.up({ services: { web: web("v1", port) } });
  const run = await upToCheck(app, { services: { web: web("v2", port) } });

  const rival = deployment("ComposeStack", "deploy@host2", { projectName: name, services: { web: idle() } });
  rival.config = { lockTimeoutSeconds: 7 };
  expect(await rival.upFails({})).toMatch(
    /^project \w+ on deploy@host2 is locked by \S+ \(shop\/accept, since 20.*Nothing was changed/,
  );
  expect([rival.statuses.at(0), await get(port, "/", HOST2)]).toEqual([expect.stringMatching(/^waiting: /), "v2"]);

  const resume = run.stall();
  await undone();
  resume();
  expect(await run.pass()).toContain("This run has lost its lock on deploy@host2");
  expect([await get(port, "/", HOST2), app.state.revision]).toEqual(["v1", 1]);
});

test.each([
  ["ComposeStack", "deploy@host2", (name) => ({ projectName: name, services: { web: idle() } })],
  ["SystemdContainer", "host2", (name) => ({ name, ...idle() })],
])("of two stacks that claim one %s at the same moment, the second waits and is refused", async (type, ssh, argsOf) => {
  const args = { ...argsOf(uniqueName()), host: hostSpec(ssh), watchSeconds: 0 };
  const [first, second] = [deployment(type, ssh), deployment(type, ssh)];
  second.urn = second.urn.replace("accept", "production");
  const results = await Promise.allSettled([first.up(args), second.up(args)]);
  expect(results.map((result) => result["reason"]?.message ?? "deployed").sort()).toEqual([
    "deployed",
    expect.stringMatching(/belongs to urn:pulumi:.*Choose another name/),
  ]);
});
