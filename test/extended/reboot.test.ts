// The examples and each kind of boot, on a host that loses its power. No other test uses host3.
import { readFileSync } from "node:fs";
import { upToCheck } from "../support/dying";
import { example } from "../support/examples";
import { cutPower, freeLeakedPorts, freePort, get, HOST3, hostSpec, on } from "../support/hosts";
import { idle, js, Project, web } from "../support/project";
import { deployment, uniqueName, unitOn } from "../support/units";
import { eventually, until } from "../support/waiting";

/** Like the real one, it opens its port late. It says whether the service before it answered when it started. */
function standIn(image, port, before) {
  const script = `${before ? `wget -qO- http://${before}/ && echo in order || echo too early;` : ""} sleep 2; mkdir -p /www; touch /www/index.html; httpd -f -p ${port} -h /www`;
  return on(
    "host3",
    `docker build -q -t ${image} -`,
    `FROM busybox:1.37\nSTOPSIGNAL KILL\nCMD ${JSON.stringify(["sh", "-c", script])}`,
  );
}

const UNITS = [
  "guestbook.target",
  "app_container.service",
  "db_container.service",
  "home.service",
  "second_container.service",
];

test("all serves again, in order, after a power cut and after Docker is stopped and started", async () => {
  await standIn("eclipse-mosquitto:2", 1883);
  await standIn("homeassistant/home-assistant:stable", 8123, "mqtt:1883");
  await standIn("nodered/node-red:4.0", 1880, "assistant:8123");
  const [guestbook, home] = [
    await example("web-app", "admin@host3", "--secret=dbPassword=canary-password"),
    await example("home-automation", "admin@host3"),
  ];
  const first = { image: "eclipse-mosquitto:2", ready: { port: 1883 }, neededBy: ["second"] };
  // It fails its first start after each boot, as one may that waits for a device.
  const unit = { beforeStart: ["[ ! -e /flaky ] || [ -e /run/tried ] || { touch /run/tried; exit 1; }"] };
  const second = {
    ...idle(),
    command: "sh -c 'wget -qO- http://first:1883/ && echo in order || echo too early; exec sleep 3600'",
    watchSeconds: 0,
  };
  const members = {
    first: { container: { host: hostSpec("host3"), ...first, unit } },
    second: { container: { host: hostSpec("host3"), ...second }, after: ["first"] },
  };
  const pair = new Project({}, "host3").program(`new berth.Release("pair", ${js({ members })});`);
  const plain = (boot, host) =>
    deployment("ComposeStack", host, { projectName: boot, boot, watchSeconds: 0, services: { app: idle() } }).up({});
  const [plan] = await Promise.all([
    guestbook.succeeds("up", "--yes", "--diff"),
    home.up(),
    pair.up(),
    plain("lsb", "host3"),
    plain("cron", "deploy@host3"),
  ]);
  expect(plan).toMatch(/starts db_container.service[^]*\+ Requires=db_container.service/);
  expect(plan + readFileSync(guestbook.stateFile, "utf8")).not.toContain("canary");
  expect(await on("host3", `touch /flaky; systemd-analyze verify ${UNITS.join(" ")} 2>&1`)).toBe("");

  const expectServing = async (visit) => {
    for (const name of UNITS) await unitOn("host3", name).becomes("active");
    expect(await get(8000, "/", HOST3)).toBe(`Welcome, visitor ${visit}`);
    const lastLine = (name) => `docker logs --tail 1 ${name}`;
    const said = await on("host3", ["second", "home-assistant-1", "home-flows-1"].map(lastLine).join("; "));
    expect([said, await unitOn("host3", "app_container.service").show("NRestarts")]).toEqual([
      "in order\nin order\nin order",
      "0",
    ]);
  };
  await expectServing(1);

  await cutPower("host3");
  await expectServing(2);
  expect(await unitOn("host3", "first_container.service").show("NRestarts")).toBe("1");
  await until(
    "the init script and cron",
    async () => (await on("host3", "docker ps -q -f name=lsb-app -f name=cron-app | wc -l")) === "2",
  );

  expect(
    await on("host3", `systemctl stop docker.socket docker; systemctl is-active ${UNITS.slice(1).join(" ")} | uniq`),
  ).toBe("inactive");
  await on("host3", "systemctl start docker");
  await expectServing(3);
  await Promise.all([guestbook, home].map((project) => project.up("--refresh", "--expect-no-changes")));
  await guestbook.destroy();
  expect(
    await on(
      "host3",
      "ls /etc/systemd/system | grep -c 'guestbook\\|app_\\|db_' || :; ls /var/lib/berth/db.container/data/db",
    ),
  ).toBe("0\nappendonlydir\ndump.rdb");
});

test("a port that Docker keeps through a power cut fails the release with its remedy, which works", async () => {
  const port = freePort();
  await on(
    "host3",
    `printf '#!/bin/sh\\ntouch /tmp/reached; sleep 600\\n' >/tmp/stuck; chmod +x /tmp/stuck; mount --bind /tmp/stuck $(command -v runc)
    docker run --detach --name starting --publish ${port}:80 busybox:1.37 >/dev/null 2>&1 </dev/null &
    until [ -e /tmp/reached ]; do sleep 0.2; done`,
  );
  await cutPower("host3");
  await on("host3", "docker rm starting");
  const app = deployment("ComposeStack", "deploy@host3", {
    projectName: uniqueName(),
    services: { web: web("v1", port) },
  });
  expect(await app.upFails({})).toMatch(/port is already allocated[^]*If no container has it, restart Docker/);
  await freeLeakedPorts("host3");
  await app.up({});
  expect(await get(port, "/", HOST3)).toBe("v1");
});

test.each(["stop-first", "start-first"])(
  "a container that a power cut left half removed is replaced, by the next run and by the host (%s)",
  async (strategy) => {
    const projectName = uniqueName();
    const app = deployment("ComposeStack", "deploy@host3", { projectName, strategy, watchSeconds: 0, drainSeconds: 0 });
    app.config = { leaseSeconds: 45 };
    const restart = "unless-stopped";
    const args = (version) => ({ services: { db: idle({ restart }), web: idle({ restart, labels: { version } }) } });
    const db = `docker ps --all --no-trunc --filter name=${projectName}-db`;
    const states = () => on("host3", `${db} --format {{.State}}`);
    // Docker notes this before it removes a container's files.
    const markDead = async () => {
      await on(
        "host3",
        `id=$(${db} --quiet); docker stop $id; systemctl stop docker.socket docker
        sed -i 's/"Dead":false/"Dead":true/' /var/lib/docker/containers/$id/config.v2.json
        systemctl reset-failed docker; systemctl start docker`,
      );
      expect(await states()).toBe("dead");
    };
    await app.up(args("v1"));
    await markDead();
    await app.refresh();
    await app.up(args("v1"));
    expect(await states()).toBe("running");

    const run = await upToCheck(app, args("v2"));
    await run.die();
    await markDead();
    await eventually(async () => expect(await states()).toBe("running"));
  },
);
