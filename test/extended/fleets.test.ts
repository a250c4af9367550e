// `hosts` on four hosts, for each kind that takes it.
import { addressOf, freePort, get, hostSpec, on, testhosts } from "../support/hosts";
import { web } from "../support/project";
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
