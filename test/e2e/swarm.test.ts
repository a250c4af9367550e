// SwarmStack on three hosts, of which host6 has the new Docker. test/extended/swarm.test.ts has the rarer cases.
import { example } from "../support/examples";
import { addressOf, cutPower, freePort, get, hostSpec, on } from "../support/hosts";
import { js, Project, UP } from "../support/project";
import { swarmOf } from "../support/swarm";
import { eventually, until } from "../support/waiting";

const swarm = swarmOf("host5", "host6", "host7");
const served = (port: number, hosts = swarm.hosts) =>
  Promise.all(hosts.map((host) => get(port, "/", addressOf(host)).catch(() => "nothing")));

test("an old migration that refuses the newer schema blocks no way back, and a one-off service may end", async () => {
  const [project, port] = [new Project({}, "host5"), freePort()];
  const onNewHost = { placement: { constraints: ["node.hostname==host6"] } };
  const program = (version: number, verify = []) => {
    const migration = `touch /db/${version}; [ ! -e /db/${version + 1} ] || { echo unknown schema; exit 3; }`;
    const depends_on = { migrate: { condition: "service_completed_successfully" } };
    const services = {
      migrate: swarm.idle({ command: ["sh", "-c", migration], volumes: ["db:/db"] }, onNewHost),
      web: swarm.web(`v${version}`, port, { depends_on }, onNewHost),
      once: swarm.idle({ command: ["true"], restart: "no", healthcheck: { test: "false", disable: true } }),
    };
    const args = { host: hostSpec("deploy@host5"), services, volumes: { db: {} }, watchSeconds: 0, verify };
    return project.program(`new berth.SwarmStack("app", ${js({ ...args, projectName: project.name })});`);
  };
  const warning = /The job migrate (on host6 exited with code 3[^]*unknown schema|has not ended)/;
  await program(1).up();
  const failure = await program(2, [{ command: "false" }]).upFails();
  expect(failure).toMatch(warning);
  expect(failure).toContain("The rollback succeeded");
  expect(await served(port, ["host6"])).toEqual(["v1"]);

  await program(2).up();
  const rollback = await project.berth("rollback", "--yes", "--stack=accept");
  expect(rollback).toMatchObject({ code: 0, output: expect.stringMatching(warning) });
  expect(await served(port, ["host6"])).toEqual(["v1"]);

  await program(2).up();
  expect(await program(1).up()).toMatch(warning);
  expect(await served(port, ["host6"])).toEqual(["v1"]);
  await project.destroy();
});

/** A new replica's healthcheck waits at a file on its host, so that the upgrade cannot outrun the test. */
const GATE = "/tmp/gate-2";
const GATED = `
services:
  web:
    volumes: ["/tmp:/gates:ro"]
    healthcheck:
      test: while [ -e /gates/gate-$$VERSION ]; do sleep 0.2; done; wget -qO- http://127.0.0.1:8000/ | grep -v broken
      timeout: 5m
`;

test("the example is upgraded while a node is lost, and an unhealthy version is rolled back without it", async () => {
  const port = freePort();
  const settings = [`--plaintext=port=${port}`, "--plaintext=nodes=deploy@host6,deploy@host7"];
  const project = await example("swarm", "deploy@host5", ...settings);
  const service = `${project.name}-accept-site_web`;
  const replicas = async () =>
    (
      await swarm.docker(
        `inspect -f '{{.Spec.ContainerSpec.Env}} {{.Status.State}}' $(docker service ps -q -f desired-state=running ${service})`,
      )
    ).split("\n");
  await project.write({ "compose.override.yaml": GATED }).up();
  await eventually(async () => expect(await served(port)).toEqual(["1", "1", "1"]));

  await Promise.all(swarm.hosts.map((host) => on(host, `touch ${GATE}`)));
  const upgrade = await project.start(...UP, "--config=version=2");
  await until("the first new replica", async () => {
    if (upgrade.code >= 0) throw new Error(`The upgrade ended at once:\n${upgrade.output}`);
    return (await replicas()).includes("[VERSION=2] starting");
  });
  await cutPower("host7", "off");
  expect(await replicas()).toContain("[VERSION=1] running");
  await Promise.all(["host5", "host6"].map((host) => on(host, `rm ${GATE}`)));
  const { code, output } = await upgrade.done;
  if (code !== 0) throw new Error(`The upgrade failed:\n${output}`);
  expect(output).toMatch(/VERSION: "1" => "2"[^]*Node host7 is down/);
  expect(await replicas()).toEqual(Array(3).fill("[VERSION=2] running"));
  expect(project.resource("SwarmStack").outputs).toMatchObject({
    revision: 2,
    endpoints: [{ host: addressOf("host5") }, { host: addressOf("host6") }],
  });

  expect(await project.fails(...UP, "--config=version=broken")).toMatch(
    /web(#\d)? on host[56] is unhealthy[^]*The rollback succeeded/,
  );
  expect([await replicas(), await served(port, ["host5", "host6"])]).toEqual([
    Array(3).fill("[VERSION=2] running"),
    ["2", "2"],
  ]);
  await project.up("--config=version=2", "--refresh", "--expect-no-changes");
  expect((await project.berth("status", "--stack=accept")).output).toMatch(/web#2 on host[56] +running +busybox:1.37/);

  await project.destroy();
  expect(await on("host5", "docker service ls -q; docker config ls -q")).toBe("");
});
