// What a failure says, and that the commands which it names lead out. The fault matrix checks this for every fault.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { upToCheck } from "../support/dying";
import { addressOf, freePort, get, hostSpec, on } from "../support/hosts";
import { healthcheck, Project, UP, web } from "../support/project";
import { swarmOf } from "../support/swarm";
import { deployment, uniqueName } from "../support/units";
import { eventually, until } from "../support/waiting";

test("up, status and history agree on a failed rollback, and each command that they name leads out", async () => {
  const [port, project] = [freePort(), new Project({}, "host2")];
  const served = () => get(port, "/", addressOf("host2"));
  const mark = (words) => `docker run --rm -v ${project.name}_data:/data busybox:1.37 ${words}`;
  const stack = (version, verify = []) => {
    const check = { ...healthcheck(`test ! -e /data/not-${version}`), retries: 1 };
    const services = { web: web(version, port, { volumes: ["data:/data"], healthcheck: check }) };
    return project.stack({ services, volumes: { data: {} }, verify, watchSeconds: 0 });
  };
  const berth = (...words) => project.berth(...words, "--stack", "accept");
  const rows = async () =>
    JSON.parse((await berth("history", "--json")).stdout).map((row) => `${row.revision} ${row.outcome}`);
  await stack("v1").up();
  await stack("v2").up();

  const failure = await stack("v3", [{ command: `${mark("touch /data/not-v2")}; false`, on: "host" }]).upFails();
  const serving = "Revision 2 is deployed, but does not serve as it should: web: unhealthy.";
  const [retry, further] = ["`berth rollback app --stack accept`", "`berth rollback app --to 1 --stack accept`"];
  expect(failure).toMatch(RegExp(`The rollback FAILED[^]*${retry}[^]*${further}.*\\n\\s*${serving}\\n\\s*\\n`));
  expect(failure).not.toContain("left by an unfinished release");
  const status = await berth("status");
  expect(status.stdout).toMatch(RegExp(`: rollback failed, at revision 2\\n[^]*${serving}[^]*${further}`));
  expect([status.code, await rows()]).toEqual([1, ["1 finished", "2 finished", "3 rollback failed"]]);

  await on("host2", mark("touch /data/not-v1"));
  await on("host2", mark("rm /data/not-v2"));
  expect(await berth("rollback", "app", "--yes")).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/goes back to revision 2\n[^]*\nRevision 2 serves again.\n$/),
  });
  expect([await served(), project.state.phase]).toEqual(["v2", "finished"]);

  const refused = await berth("rollback", "--to", "1", "--yes");
  expect(refused.output).toMatch(/The return to the earlier revision failed[^]*\nRevision 2 serves again.\n$/);
  expect([refused.code, refused.output, await served()]).toEqual([1, expect.not.stringContaining("succeeded"), "v2"]);

  await on("host2", mark("rm /data/not-v1"));
  await stack("v4", [{ command: `${mark("touch /data/not-v2")}; false`, on: "host" }]).upFails();
  expect((await berth("rollback", "app", "--to", "1", "--yes")).stdout).toMatch(/1 serves again, as revision 6.\n$/);
  expect([await served(), (await rows()).slice(2)]).toEqual([
    "v1",
    ["3 rolled back", "4 return failed", "5 rollback failed", "6 finished"],
  ]);
});

test("after a second Ctrl-C the host completes the rollback, long before the lease runs out", async () => {
  const [port, project] = [freePort(), new Project()];
  const program = (version, verify = []) => {
    // It ignores SIGTERM, so the rollback is still stopping it when the deployer goes.
    const slow = version === "v2" ? { init: false, stop_grace_period: "8s" } : {};
    const args = project.stackArgs({ services: { web: web(version, port, slow) }, verify, watchSeconds: 0 });
    const provider = 'new berth.Provider("berth", { leaseSeconds: 3600 })';
    return project.program(`new berth.ComposeStack("app", ${args}, { provider: ${provider} });`);
  };
  await program("v1").up();
  project.isLaunched = true;
  const run = await program("v2", [{ command: "touch checking; sleep 3600" }]).start(...UP);
  await until("the check", () => existsSync(join(project.folder, "checking")));
  run.child.kill("SIGINT");
  await until("the rollback", () => run.output.includes("rolling back"));
  run.child.kill("SIGINT");
  await run.done;
  expect(run.output).not.toContain("The rollback succeeded");
  await eventually(async () => expect(await get(port)).toBe("v1"));
  const status = async () => (await project.berth("status", "--stack=accept")).stdout;
  await eventually(async () => expect(await status()).toMatch(/: rolled back, at revision 1\n[^]*1 serves again/));
});

test("a host that completes a rollback leaves alone a container that is back already, and blames no deployer", async () => {
  const [name, port] = [uniqueName(), freePort()];
  const app = deployment("SystemdContainer", "host2", { name, watchSeconds: 0 });
  const version = (label) => {
    const { environment: env, ...rest } = web(label, port);
    return { ...rest, env };
  };
  await app.up(version("v1"));
  const run = await upToCheck(app, version("v2"));
  const host = app.run.hosts.get(hostSpec("host2"));
  const { attempt } = Object.getPrototypeOf(host);
  const running = () => on("host2", `docker ps --quiet --filter name=^${name}$`);
  const upgraded = await running();
  let restored;
  // The answer to the rollback's restart is lost.
  jest.spyOn(host, "attempt").mockImplementation(async (script, options) => {
    const result = await attempt.call(host, script, options);
    if (restored || !script.source.includes("systemctl start --no-block")) return result;
    await until("the old version", async () => !["", upgraded].includes((restored = await running())));
    throw new Error("no answer");
  });
  app.run.cancel();
  expect(await run.pass()).toMatch(/The rollback FAILED[^]*Left alone, the host goes back/);
  const journal = () => on("host2", `journalctl --identifier=berth --output=cat | grep ${name}`);
  expect(await eventually(journal)).toMatch(/: undid an upgrade that was left unfinished$/);
  await app.up(version("v1"));
  expect([await running(), app.state.phase]).toEqual([restored, "finished"]);
});

describe("on a swarm", () => {
  const swarm = swarmOf("host26");

  test("a job that fails on the way back warns, and blocks neither the rollback nor the next run", async () => {
    const [{ app }, port, schema] = [swarm.stack(), freePort(), `/tmp/${uniqueName()}`];
    await on("host26", `mkdir ${schema}`);
    const args = (version) => ({
      services: {
        migrate: swarm.idle({
          command: ["sh", "-c", `[ ! -e /schema/${version + 1} ] && touch /schema/${version}`],
          volumes: [`${schema}:/schema`],
        }),
        web: swarm.web(`v${version}`, port, {
          depends_on: { migrate: { condition: "service_completed_successfully" } },
        }),
      },
    });
    await app.up(args(1));
    const failure = await app.upFails({ ...args(2), verify: [{ command: "false" }] });
    expect(failure).toMatch(/The rollback succeeded[^]*\nRevision 1 serves again.$/);
    expect([app.output, await get(port, "/", addressOf("host26"))]).toEqual([
      expect.stringMatching(/migrate.*exited with code 1/),
      "v1",
    ]);
    await app.up({ ...args(2), finish: "hold" });
    await app.up({ ...args(2), finish: "rollback" });
    expect([app.output, app.state.revision]).toEqual([expect.stringMatching(/Revision 1 serves again.\n$/), 1]);
  });
});

test.each([
  ["ComposeStack", "record.json", (name) => ({ projectName: name, services: { web: web("v1") } })],
  ["SystemdContainer", "unit.json", (name) => ({ name, image: "busybox:1.37" })],
])("a damaged record of a %s is called that", async (type, file, argsOf) => {
  const name = uniqueName();
  const app = deployment(type, "host1", { directory: `/tmp/${name}` });
  for (const text of ["null", "{}", "[]", '{"format":"1"}', '{"format":1}', '{"format":1,"owner":"","finished":7}']) {
    await on("host1", `mkdir -p /tmp/${name}; cat >/tmp/${name}/${file}`, text);
    expect(await app.upFails(argsOf(name))).toContain(`/tmp/${name}/${file} on host1 is damaged`);
  }
});
