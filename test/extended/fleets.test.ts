// `hosts` on four hosts, for each kind that takes it.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { secret } from "../support/deployment";
import { upToCheck } from "../support/dying";
import { addressOf, cutPower, freePort, get, hostSpec, on, testhosts } from "../support/hosts";
import { idle, web } from "../support/project";
import { deployment, uniqueName } from "../support/units";

const HOSTS = ["host11", "host12", "host13", "host14"];
beforeAll(() => testhosts("add", ...HOSTS));
afterAll(() => testhosts("drop", ...HOSTS));

const served = (port: number) => Promise.all(HOSTS.map((host) => get(port, "/", addressOf(host)).catch(() => "-")));
const starts = () =>
  Promise.all(HOSTS.map((host) => on(host, "docker ps -q | xargs -r docker inspect -f {{.Id}}{{.State.StartedAt}}")));
const failingOn = (host: string) => [{ command: `[ $(hostname) != ${host} ]`, on: "host" }];

test("a container's failed batch rolls back the canary, and the batch after it is never touched", async () => {
  const port = freePort();
  const app = deployment("SystemdContainer", "", { host: undefined, name: uniqueName(), watchSeconds: 0 });
  const args = (version, hosts = HOSTS) => ({
    ...web(version, port, { environment: undefined, env: { VERSION: version } }),
    hosts: hosts.map((host) => hostSpec(host)),
    batch: "50%",
  });
  await app.up(args("v1", HOSTS.slice(0, 3)));
  const three = await starts();
  await app.up(args("v1"));
  const four = await starts();
  expect([await served(port), four.slice(0, 3)]).toEqual([Array(4).fill("v1"), three.slice(0, 3)]);

  expect(await app.upFails({ ...args("v2"), verify: failingOn("host13") })).toMatch(/@host13: verify\[0\]/);
  expect(await served(port)).toEqual(Array(4).fill("v1"));
  expect((await starts()).map((each, index) => each === four[index])).toEqual([false, false, false, true]);

  await app.up(args("v2"));
  expect(await served(port)).toEqual(Array(4).fill("v2"));
});

test("a member that comes after one with hosts sees them all upgraded, and its failure takes them all back", async () => {
  const [port, projectName] = [freePort(), uniqueName()];
  const release = deployment("Release", "", { host: undefined });
  const everyHost = HOSTS.map((host) => `busybox wget -qO- http://${addressOf(host)}:${port}/`).join("; ");
  const args = (version, verdict) => ({
    members: {
      web: {
        compose: {
          ...{ projectName, watchSeconds: 0, services: { web: web(version, port) } },
          ...{ hosts: HOSTS.map((host) => hostSpec(`deploy@${host}`)), batch: 2 },
        },
      },
      edge: {
        compose: { host: hostSpec("deploy@host11"), watchSeconds: 0, services: { web: web(version) } },
        after: ["web"],
        verify: [{ command: `echo $(${everyHost}); ${verdict}`, on: "host" }],
      },
    },
  });
  await release.up(args("v1", "true"));
  expect(await release.upFails(args("v2", "false"))).toMatch(/edge: verify\[0\][^]*v2 v2 v2 v2/);
  expect(await served(port)).toEqual(Array(4).fill("v1"));
});

describe("a change of the list alone", () => {
  function fleet() {
    const projectName = uniqueName();
    const verify = [{ command: `test ! -e /tmp/${projectName}`, on: "host" }];
    const services = { web: idle({ environment: { KEY: secret("canary") } }) };
    const body = (hosts) => ({ projectName, watchSeconds: 0, services, hosts: hosts.map((host) => hostSpec(host)) });
    return {
      projectName,
      body,
      verify,
      failCheckOn: (host: string) => on(host, `touch /tmp/${projectName}`),
      // A lock or a write would date the folder.
      dateOn: (host: string) => on(host, `stat -c %y /var/lib/berth/${projectName}*`),
    };
  }
  const namesIn = ({ state }) => Object.keys(state.members);

  test("leaves out the other hosts, also when it fails, and when one of them is down", async () => {
    const { projectName: name, verify, failCheckOn, dateOn } = fleet();
    // A stack would need each host's Compose, as this machine has none.
    const app = deployment("SystemdContainer", "", { host: undefined, name, watchSeconds: 0, verify, ...idle() });
    const body = (hosts) => ({ env: { KEY: secret("canary") }, hosts: hosts.map((host) => hostSpec(host)) });
    const [a, b, c, d] = HOSTS;
    await app.up(body([a, b]));
    const before = [await dateOn(a), await dateOn(b), structuredClone(app.stored.state)];
    await Promise.all([a, d].map(failCheckOn));
    expect(await app.upFails(body([c, a, b, d]))).toMatch(/@host14: verify\[0\][^]*The rollback succeeded/);
    expect([await dateOn(a), await dateOn(b), app.stored.state]).toEqual(before);

    await cutPower(b, "off");
    await app.up(body([c, a, b])).finally(() => cutPower(b));
    expect(app.output).toMatch(/@host12: The plan starts from Pulumi's state/);
    expect([namesIn(app), await dateOn(a)]).toEqual([["@host13", "@host11", "@host12"], before[0]]);
    expect(JSON.stringify(app.stored).replaceAll(JSON.stringify(secret("canary")), "")).not.toContain("canary");
    expect(await app.preview(body([c, a, b]))).toEqual([]);

    await app.up(body([a, b]));
    expect([namesIn(app), await dateOn(a), await dateOn(b)]).toEqual([["@host11", "@host12"], before[0], before[1]]);
    expect(await app.upFails({ ...body([a, b, c]), env: {} })).toMatch(/@host11: verify\[0\]/);
  });

  test("takes in all hosts after a run that was killed", async () => {
    const { body, projectName } = fleet();
    const app = deployment("ComposeStack", "", { host: undefined });
    const [a, b] = HOSTS;
    app.config = { leaseSeconds: 5, lockTimeoutSeconds: 60 };
    await app.up(body([a]));
    await (await upToCheck(app, { ...body([a]), services: { web: idle() } }, hostSpec(a))).die();
    await app.up(body([a, b]));
    expect(await on(a, `docker exec ${projectName}-web-1 env; ls /var/lib/berth/${projectName}`)).toMatch(
      /^(?![^]*berth-undo)[^]*KEY=canary/,
    );
  });

  test("forgets a host of a Release without the others, and runs the release's own check", async () => {
    const { body, dateOn, projectName } = fleet();
    const [a, b] = HOSTS;
    const release = deployment("Release", "", { host: undefined, verify: [{ command: "echo ran >>checks" }] });
    await release.up({ members: { web: { compose: body([a, b]) } } });
    const before = await dateOn(a);
    await release.up({ members: { web: { compose: body([a]) } }, forget: ["web@host12"] });
    expect([namesIn(release), await dateOn(a)]).toEqual([["web@host11"], before]);
    expect(readFileSync(join(release.folder, "checks"), "utf8")).toBe("ran\nran\n");
    expect(await on(b, `docker rm --force ${projectName}-web-1`)).toBe(`${projectName}-web-1`);
  });
});
