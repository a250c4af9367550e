// A readiness path, where the host has no route to the container.
import { defineProbe } from "../../provider/docker/readiness";
import { BOTH_HOSTS, freePort, on } from "../support/hosts";
import { idle, web } from "../support/project";
import { deployment, uniqueName } from "../support/units";
import { until } from "../support/waiting";

const SERVE = "mkdir -p /www/folder && echo up >/www/index.html && rm -f /bin/$0 && exec httpd -f -p 80 -h /www";
/** Serves, once it has removed that program from its container. */
const without = (program: string, extra = {}) => idle({ command: ["sh", "-c", SERVE, program], ...extra });

/** An interface that leads nowhere. */
const parent = uniqueName();
const onBoth = (script: string) => Promise.all(BOTH_HOSTS.map((host) => on(host, script)));
beforeAll(() => onBoth(`ip link add ${parent} up type veth peer name ${parent}p; ip link set ${parent}p up`));
afterAll(() => onBoth(`ip link delete ${parent}`));

const macvlan = (subnet: string) => ({
  default: { driver: "macvlan", driver_opts: { parent }, ipam: { config: [{ subnet }] } },
});

test.each([
  ["deploy@host1", without("nothing")],
  ["host2", without("wget")],
])("%s gets a stack on macvlan ready, and tells a path that is not there", async (host, service) => {
  const name = uniqueName();
  const app = deployment("ComposeStack", host, { projectName: name, watchSeconds: 0 });
  await app.up({
    services: { web: service },
    networks: macvlan("10.201.0.0/24"),
    startOrder: [{ service: "web", port: 80, path: "/folder" }],
  });
  expect(await on(host, `${defineProbe.source}; probe ${name}-web-1 80 /missing`)).toBe("starting");
});

test("a path that cannot be requested in any way fails without waiting for the deadline", async () => {
  const app = deployment("ComposeStack", "deploy@host2", { watchSeconds: 0, timeoutSeconds: 3600 });
  const failure = await app.upFails({
    services: { web: without("wget") },
    networks: macvlan("10.201.1.0/24"),
    startOrder: [{ service: "web", port: 80, path: "/" }],
  });
  expect(failure).toMatch(/-web-1 has a readiness path that this host cannot request.*Give just the port/);
});

test("the published port answers where there is no timeout, as on macOS", async () => {
  const [name, host] = [uniqueName(), "host2"];
  const { command } = without("wget");
  const app = deployment("ComposeStack", `deploy@${host}`, { projectName: name, watchSeconds: 0 });
  await app.up({ services: { web: web("v1", freePort(), { command }) } });
  const probe = (path: string) =>
    on(`deploy@${host}`, `timeout() { return 127; }; ${defineProbe.source}; probe ${name}-web-1 80 ${path}`);
  await until("the path to answer", async () => (await probe("/")) === "ready");
  expect(await probe("/missing")).toBe("starting");
});
