// Services that depend on others, and on Compose to start them.
import { upToCheck } from "../support/dying";
import { writeFiles } from "../support/folder";
import { addressOf, BOTH_HOSTS, freePort, get, isNewest, on } from "../support/hosts";
import { idle, web } from "../support/project";
import { deployment, uniqueName } from "../support/units";
import { eventually } from "../support/waiting";

const NEWEST = BOTH_HOSTS.find(isNewest);
const FAILS = [{ command: "false" }];

function stack(host: string, defaults = {}, files = {}) {
  const name = uniqueName();
  return {
    name,
    app: deployment("ComposeStack", `deploy@${host}`, { projectName: name, watchSeconds: 0, ...defaults }, files),
    started: (service: string) => on(host, `docker inspect -f '{{.Id}} {{.State.StartedAt}}' ${name}-${service}-1`),
  };
}

test.each(BOTH_HOSTS)(
  "on %s, a proxy is restarted when its backend gets another address, and only then",
  async (host) => {
    const port = freePort();
    const subnet = `172.23.${port % 250}`;
    const conf = "server { listen 80; location / { proxy_pass http://api; } }";
    const { app, started } = stack(host, {}, { "proxy.conf": conf });
    const args = (version: string, address: number) => ({
      networks: { default: { ipam: { config: [{ subnet: `${subnet}.0/24` }] } } },
      services: {
        api: web(version, undefined, { networks: { default: { ipv4_address: `${subnet}.${address}` } } }),
        proxy: {
          image: "nginx:1.26",
          ports: [`${port}:80`],
          volumes: ["./proxy.conf:/etc/nginx/conf.d/default.conf:ro"],
          depends_on: ["api"],
        },
      },
    });
    const answers = (version: string) =>
      eventually(async () => expect(await get(port, "/", addressOf(host))).toBe(version), 30);
    await app.up(args("v1", 10));
    const first = await started("proxy");
    await app.up(args("v2", 10));
    await app.upFails({ ...args("v3", 10), verify: FAILS });
    expect(await started("proxy")).toBe(first);

    await app.preview(args("v3", 11));
    expect(app.output).toContain("recreates api; restarts proxy if a dependency gets another address");
    await app.up(args("v3", 11));
    await answers("v3");
    await app.upFails({ ...args("v4", 12), verify: FAILS });
    await answers("v3");

    app.config = { leaseSeconds: 5 };
    await (await upToCheck(app, args("v5", 13))).die();
    await eventually(async () => expect(await get(port, "/", addressOf(host))).toBe("v3"));
  },
);

test("a rollback that is tried again leaves alone what it has brought back", async () => {
  const [host, port] = ["host1", freePort()];
  const { name, app, started } = stack(host);
  const args = (version: string, ports: string[]) => ({
    services: { web: idle({ environment: { version } }), zlast: idle({ ports, depends_on: ["web"] }) },
  });
  await app.up(args("1", [`${port}:80`]));
  await app.up({ ...args("2", []), finish: "hold" });
  await on(host, `docker run -d --init --name ${name}-rival -p ${port}:80 busybox:1.37 sleep 600`);
  expect(await app.upFails({ ...args("2", []), finish: "rollback" })).toContain("The rollback FAILED");
  const back = await started("web");
  expect(app.state.drift.web).toBeUndefined();

  await on(host, `docker rm -f ${name}-rival`);
  await eventually(() => on(host, `ls /home/deploy/.local/state/berth/${name}/berth-undo*/done`));
  await app.up(args("1", [`${port}:80`]));
  expect([await started("web"), app.state.phase]).toEqual([back, "finished"]);
});

test.each(BOTH_HOSTS)("on %s, a healthcheck with a long interval is not waited for", async (host) => {
  const healthcheck = (test) => ({ test, interval: "5m" });
  const { app } = stack(host, { timeoutSeconds: 100 });
  const services = {
    shell: idle({ healthcheck: healthcheck("test -d /tmp &&\n[ 'a b' = \"a b\" ]") }),
    words: idle({
      healthcheck: healthcheck(["CMD", "test", "a\nb c", "!=", ""]),
      depends_on: { shell: { condition: "service_healthy" } },
    }),
  };
  await app.up({ services });
  const failing = { ...services, words: idle({ healthcheck: healthcheck(["CMD", "false"]) }) };
  expect(await app.upFails({ services: failing, timeoutSeconds: 15 })).toMatch(/timed out[^]*The rollback succeeded/);
  const unit = deployment("SystemdContainer", host, { name: uniqueName(), timeoutSeconds: 100 });
  await unit.up({ ...idle(), healthcheck: { command: "true", interval: "5m" } });
  expect(unit.state.phase).toBe("finished");
});

test("start-first keeps the secrets, configs, hooks and network settings that Compose gives a container", async () => {
  const compose = (version: string) => ({
    services: {
      web: idle({
        command: ["sh", "-ec", "cat /run/secrets/key /config >/tmp/at-start; exec sleep 3600"],
        environment: { version },
        secrets: ["key"],
        configs: [{ source: "text", target: "/config" }],
        volumes: ["events:/events"],
        post_start: [{ command: ["sh", "-c", "echo start $$version >>/events/log"] }],
        pre_stop: [
          { command: ["sh", "-c", 'echo stop $$version "$$why" >>/events/log'], environment: { why: "it's\ntime" } },
        ],
        networks: {
          default: {
            gw_priority: 7,
            interface_name: "front0",
            driver_opts: {
              "com.docker.network.endpoint.sysctls":
                "net.ipv4.conf.IFNAME.log_martians=1,net.ipv4.conf.IFNAME.forwarding=0",
            },
          },
        },
      }),
    },
    secrets: { key: { environment: "KEY" } },
    configs: { text: { content: "config" } },
    volumes: { events: {} },
  });
  const defaults = { strategy: "start-first", sharedMounts: ["/events"], drainSeconds: 0, env: { KEY: "secret," } };
  const { name, app } = stack(NEWEST, { ...defaults, removeDataOnDestroy: true });
  const up = (version: string) => writeFiles(app.folder, { "compose.yaml": compose(version) });
  const inWeb = (command: string) => on(NEWEST, `web=$(docker ps -q -f name=${name}-web); ${command}`);
  up("1");
  await app.up({});
  up("2");
  await app.up({});
  expect(app.output).not.toContain("stops before");
  expect(await inWeb("docker exec $web cat /tmp/at-start /proc/sys/net/ipv4/conf/front0/log_martians")).toBe(
    "secret,config1",
  );
  expect(
    await inWeb("docker inspect -f '{{range .NetworkSettings.Networks}}{{.GwPriority}} {{.Aliases}}{{end}}' $web"),
  ).toMatch(/^7 .* web\b/);
  up("3");
  await app.upFails({ verify: FAILS });
  expect((await inWeb("docker exec $web cat /events/log")).replaceAll(" it's\ntime", "!").split("\n")).toEqual([
    ...["start 1", "start 2", "stop 1!"],
    ...["start 3", "stop 2!", "start 2", "stop 3!"],
  ]);
});

test("pre_start makes a service stop first, and blocks no way back", async () => {
  const { name, app } = stack(NEWEST, {
    strategy: "start-first",
    sharedMounts: ["/schema"],
    removeDataOnDestroy: true,
  });
  const checkOut = (version: string) => {
    const migrate = `touch /schema/${version}; [ $$(ls /schema | tail -n 1) = ${version} ]`;
    const web = idle({
      environment: { version },
      volumes: ["schema:/schema"],
      pre_start: [{ command: ["sh", "-c", migrate] }],
    });
    writeFiles(app.folder, { "compose.yaml": { services: { web }, volumes: { schema: {} } } });
  };
  const serving = () => on(NEWEST, `docker exec ${name}-web-1 sh -c 'echo $version $(ls /schema)'`);
  checkOut("1");
  await app.up({});
  checkOut("2");
  expect(await app.upFails({ verify: FAILS })).toContain("The rollback succeeded");
  expect(app.output).toMatch(
    /web stops before it starts anew, as Compose runs pre_start only[^]*web was started without its hooks/,
  );
  expect(await serving()).toBe("1 1 2");

  app.config = { leaseSeconds: 5 };
  await (await upToCheck(app, {})).die();
  await eventually(async () => expect(await serving()).toBe("1 1 2"));
});
