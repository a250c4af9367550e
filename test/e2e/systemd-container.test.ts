import { rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { secret } from "../support/deployment";
import { writeFiles } from "../support/folder";
import { freePort, get, hostSpec, on } from "../support/hosts";
import { deployment, uniqueName, unitOn } from "../support/units";
import { until } from "../support/waiting";

const IDLE = { image: "busybox:1.37", command: ["sleep", "3600"], init: true, watchSeconds: 0 };
const SERVE = 'mkdir /www; echo "$VERSION" | tee /www/index.html; exec httpd -f -p 80 -h /www';
const FAILING = { verify: [{ command: "false" }] };

function container(defaults = {}, files = {}) {
  const name = uniqueName();
  return {
    name,
    app: deployment("SystemdContainer", "host1", { name, ...IDLE, ...defaults }, files),
    unit: unitOn("host1", `${name}_container.service`),
    directory: `/var/lib/berth/${name}.container`,
    exec: (script) => on("host1", `docker exec -i ${name} sh -e`, script),
    id: () => on("host1", `docker ps --all --quiet --filter name=^${name}$`),
  };
}

function webContainer() {
  const port = freePort();
  return {
    port,
    ...container({ command: ["sh", "-c", SERVE], ports: [`${port}:80`], ready: { port: 80, path: "/" } }),
  };
}

test("a container logs under its name, is restarted clean by systemd, and keeps its secrets out of the unit", async () => {
  const { app, name, unit, port, directory, exec, id } = webContainer();
  await app.up({
    env: { VERSION: "v1", KEY: secret("canary-key"), LINES: secret("canary-one\ncanary-two") },
    command: ["sh", "-c", SERVE, secret("canary-argument")],
    unit: {
      beforeStart: [`echo 100% $HOSTNAME >/tmp/${name}`],
      afterStart: [secret(`echo canary-hook >>/tmp/${name}`)],
    },
  });
  expect([await get(port), await unit.state(), await unit.faults()]).toEqual(["v1", "active enabled", ""]);
  expect(app.state).toMatchObject({ unitName: unit.name, endpoints: [{ service: name, containerPort: 80, port }] });
  expect(await on("host1", `journalctl --sync; journalctl -o cat -t ${name}; cat /tmp/${name}`)).toBe(
    "v1\n100%\ncanary-hook",
  );
  expect(await exec('echo "$KEY $LINES"; tr "\\0" " " </proc/1/cmdline')).toMatch(
    /^canary-key canary-one\ncanary-two\n.*canary-argument$/,
  );
  expect(await on("host1", `stat -c %a ${directory} ${directory}/env ${directory}/control.sh`)).toBe("700\n600\n600");
  const readable = await on("host1", `cat ${unit.path}; systemctl show ${unit.name}; ps -eo args | grep ${name} || :`);
  expect(readable.replaceAll(/docker run .* canary-argument/g, "")).not.toContain("canary");

  const first = await id();
  await exec("touch /dirt");
  await on("host1", `docker kill ${name}`);
  await until(
    "the restart",
    async () => ![first, ""].includes(await id()) && (await unit.show("ActiveState")) === "active",
  );
  expect(await exec("test ! -e /dirt; echo clean")).toBe("clean");

  await app.destroy();
  expect([
    await unit.show("LoadState"),
    await id(),
    await on("host1", `ls /var/lib/berth; docker images berth-keep`),
  ]).toEqual(["not-found", "", expect.not.stringContaining(name)]);
});

test("a stop ends inactive, be it with 143, 137 or half-way through the start, and a 137 from elsewhere fails", async () => {
  const { app, name, unit } = container();
  const afterStop = () =>
    on("host1", `systemctl stop ${unit.name}; systemctl show --value -p ActiveState,Result ${unit.name} | sort`);
  await app.up({ restart: "on-failure:0" });
  await unit.control("restart");
  expect(await afterStop()).toBe("inactive\nsuccess");
  await app.up({ init: false, stopTimeout: 1, restart: "no" });
  expect(await afterStop()).toBe("inactive\nsuccess");
  await unit.control("start --no-block");
  await until("the start", async () => (await unit.show("SubState")) !== "dead");
  await until("the container", async () => /start-post|running/.test(await unit.show("SubState")));
  expect(await afterStop()).toBe("inactive\nsuccess");
  await unit.control("start");
  expect(await unit.show("TimeoutStartUSec")).toBe("5min");
  await on("host1", `docker kill ${name}`);
  await unit.becomes("failed");
  expect(await unit.show("ExecMainStatus")).toBe("137");
});

test("a bad upgrade returns to the very image, and preview shows the unit's changed lines", async () => {
  const { app, name, port, id } = webContainer();
  await on("host1", `docker tag busybox:1.37 ${name}:live`);
  const args = (version, more = {}) => ({ image: `${name}:live`, env: { VERSION: version }, ...more });
  await app.up(args("v1"));
  await on("host1", `docker tag redis:8 ${name}:live`);
  const before = await id();
  expect(await app.upFails(args("v2", { image: `localhost:5000/${name}` }))).toMatch(/Staging failed: Cannot pull/);
  expect(await app.upFails(args("v2", { image: "absent", pull: "never" }))).toContain('pull is "never"');
  expect(await app.upFails(args("v2", { extraArgs: ["--no-such-flag"] }))).toMatch(/Staging failed[^]*unknown flag/);
  expect(await app.upFails(args("v2", { unit: { extra: { Service: { Niec: 5 } } } }))).toMatch(
    /Staging failed[^]*Unknown key.*Niec/,
  );
  expect(await id()).toBe(before);

  const crashing = args("v2", { command: "sh -c 'echo broken; exit 3'" });
  expect(await app.upFails(crashing)).toMatch(
    /exited with code 3\nLast journal lines[^]*broken[^]*The rollback succeeded/,
  );
  const [running, busybox] = (
    await on("host1", `docker inspect -f '{{.Image}}' ${name}; docker inspect -f '{{.Id}}' busybox:1.37`)
  ).split("\n");
  expect([await get(port), running]).toEqual(["v1", busybox]);
  expect(await app.preview(args("v1", { memory: "64m", unit: { description: "100% shop" } }))).toEqual([
    "memory",
    "unit",
  ]);
  expect(app.output.split("\n").slice(0, 5)).toEqual([
    `restarts ${name}_container.service`,
    `/etc/systemd/system/${name}_container.service:`,
    `  - Description=Container ${name}`,
    "  + Description=100%% shop",
    "  +   --memory=64m",
  ]);

  const unhealthy = { healthcheck: { command: "echo no answer; false", interval: 0.2, retries: 1 }, finish: "hold" };
  expect(await app.upFails(args("v2", unhealthy))).toMatch(/is unhealthy. Its healthcheck said:\s+no answer/);
  await app.up(args("v2", { finish: "hold" }));
  expect([await get(port), app.state.phase]).toEqual(["v2", "held"]);
  await app.up(args("v2", { finish: "rollback" }));
  expect([await get(port), app.state.phase]).toEqual(["v1", "rolled-back"]);
});

test("pull: always takes in a tag that has moved, and an image's own volume outlives the containers", async () => {
  const theirs = uniqueName();
  const { app, name, exec } = container({
    pull: "always",
    removeDataOnDestroy: true,
    volumes: [`${theirs}:/theirs`, "/own"],
  });
  await on("host1", `docker volume create ${theirs}`);
  const image = `localhost:5000/${name}`;
  const push = (label) =>
    on(
      "host1",
      `printf 'FROM busybox:1.37\\nVOLUME /data\\nENV BUILD=${label}' | docker build -q -t ${image} -; docker push -q ${image}; docker rmi ${image}`,
    );
  await push("one");
  await app.up({ image });
  await exec("echo kept >/data/file");
  await push("two");
  await app.up({ image, timeoutSeconds: 99 });
  expect(await exec("echo $BUILD; cat /data/file")).toBe("two\nkept");
  await app.destroy();
  expect(await on("host1", `docker volume ls -q --filter name=${name} --filter name=${theirs}`)).toBe(theirs);
});

test("refresh notices an edited, disabled, stopped or deleted unit, and up repairs it", async () => {
  const { app, unit, directory, id } = container();
  await app.up({});
  const text = await on("host1", `cat ${unit.path}`);
  for (const [harm, drift, restarts] of [
    [`systemctl disable -q ${unit.name}`, "disabled", false],
    [
      `sed -i 's/--init/--init --read-only/' ${unit.path}; systemctl daemon-reload; systemctl stop ${unit.name}`,
      "edited, stopped",
      true,
    ],
    [
      `rm ${unit.path} ${directory}/env; systemctl daemon-reload`,
      `deleted, its files in ${directory} are edited or deleted`,
      false,
    ],
  ]) {
    const before = await id();
    await on("host1", harm);
    await app.refresh();
    expect(app.state.drift).toEqual({ [unit.name]: drift });
    await app.up({});
    expect([await unit.state(), await on("host1", `cat ${unit.path}`), (await id()) !== before]).toEqual([
      "active enabled",
      text,
      restarts,
    ]);
  }
});

test("a unit can be left running through a change, stopped, disabled, masked and renamed", async () => {
  const { app, name, unit, exec, id } = container();
  await app.up({ files: { "/etc/a": "one" } });
  const before = await id();
  await app.up({ files: { "/etc/a": "two" }, unit: { restartOnChange: false, enabled: false } });
  expect([await id(), await exec("cat /etc/a"), await unit.state()]).toEqual([before, "one", "active disabled"]);
  await app.preview({ files: { "/etc/a": "two" } });
  expect(app.output).toMatch(/^restarts/);
  await app.upFails({ files: { "/etc/a": "bad" }, ...FAILING });
  expect(await exec("cat /etc/a")).toBe("two");
  await app.up({ unit: { started: false } });
  expect([await id(), await unit.state()]).toEqual(["", "inactive enabled"]);
  await app.up({ unit: { masked: true } });
  await app.refresh();
  expect([await unit.state(), app.state.drift]).toEqual(["inactive masked", undefined]);
  await app.up({ unit: { name } });
  expect([await unitOn("host1", `${name}.service`).state(), await unit.show("LoadState")]).toEqual([
    "active enabled",
    "not-found",
  ]);
});

test("a job that may end passes with 0, and is not run again", async () => {
  const { app, name, unit } = container({ restart: "no", volumes: ["./out:/out"], removeDataOnDestroy: true });
  const command = "sh -c 'sleep 2; echo ran >>/out/log'";
  await app.up({ command });
  await unit.becomes("inactive");
  expect(await app.upFails({ command, dataDirectory: `/srv/${name}` })).toContain("Berth does not move it");
  await app.refresh();
  await app.up({ command, timeoutSeconds: 99 });
  expect([app.state.drift, await on("host1", `cat /var/lib/berth/${name}.container/data/out/log`)]).toEqual([
    undefined,
    "ran",
  ]);
});

test("someone else's unit or container is left alone, and a failed adoption gives the unit back", async () => {
  const { app, name, unit, directory, id } = container();
  expect(await app.upFails({ host: hostSpec("deploy@host1") })).toMatch(
    /deploy may not write systemd's units. Log in as root, or set host.sudo/,
  );
  await on("host1", `docker create --name ${name} --init busybox:1.37 sleep 3600`);
  expect(await app.upFails({ adopt: true })).toContain(`has a container ${name} that this resource did not start`);

  const original = await id();
  const theirs = `[Service]\nExecStart=docker start -a ${name}\n[Install]\nWantedBy=multi-user.target`;
  await on("host1", `cat >${unit.path}; systemctl enable -q --now ${unit.name}`, theirs);
  expect(await app.upFails({})).toContain(`unit.name: Berth did not write ${unit.name}. Set adopt: true`);
  await app.upFails({ adopt: true, ...FAILING });
  await unit.becomes("active");
  expect([await on("host1", `cat ${unit.path}`), await unit.state(), await id()]).toEqual([
    theirs,
    "active enabled",
    original,
  ]);
  await app.up({ adopt: true, host: hostSpec("admin@host1", { sudo: true }) });
  expect([await id(), await on("host1", `cat ${directory}/adopted-*`)]).toEqual([expect.stringMatching(/\w/), theirs]);

  expect(await on("host1", `docker rm $(docker ps -aq --filter name=${name}-before-)`)).toBe(original);

  const rival = deployment("SystemdContainer", "host1", IDLE);
  expect(await rival.upFails({ name })).toContain(`name: ${name} on host1 belongs to`);
  expect(await rival.upFails({ name: `${name}b`, unit: { name: unit.name }, adopt: true })).toContain(
    `belongs to the deployment in "${directory}"`,
  );
});

test("a service.json folder is built, mounted and seeded as it is, and a changed file restarts it", async () => {
  const [name, port] = [uniqueName(), freePort()];
  const service = {
    tag: `people/${name}`,
    ports: [port],
    mounts: { notes: "/notes", music: "/music" },
    configs: { "etc/app": { whole: {} } },
  };
  const files = {
    "web/service.json": service,
    "web/Dockerfile": `FROM busybox:1.37\nCMD ["httpd", "-f", "-p", "${port}", "-h", "/srv"]`,
    "web/.dockerignore": "config",
    "web/config/srv/index.html": "one",
    "web/config/etc/app/whole/a": "a",
    "web/mounts/notes/first": "seed",
  };
  const defaults = {
    folder: "web",
    init: true,
    ready: { port },
    hostTimezone: true,
    user: "nobody",
    dataDirectory: `/srv/${name}`,
  };
  const app = deployment("SystemdContainer", "host1", defaults, files);
  symlinkSync("/etc/docker", join(app.folder, "web/mounts/music"));
  await app.up({});
  const look = `docker exec ${name} sh -c 'cat /etc/app/whole/a /notes/first; ls /music; grep -c " /etc/app/whole \\| /etc/localtime " /proc/mounts'`;
  expect([await get(port), await on("host1", look)]).toEqual(["one", "aseeddaemon.json\nregistry\n2"]);

  await on("host1", `echo written >/srv/${name}/mounts/notes/first`);
  rmSync(join(app.folder, "web/mounts/notes/first"));
  expect(await app.preview({})).toEqual([]);
  writeFiles(app.folder, { "web/config/srv/index.html": "two" });
  await app.upFails(FAILING);
  expect([await get(port), await app.preview({})]).toEqual(["one", ["configs./srv/index.html"]]);
  await app.up({});
  expect(await get(port)).toBe("two");
  await app.destroy();
  expect(await on("host1", `cat /srv/${name}/mounts/notes/first`)).toBe("written");
});

test("dependencies hold from either side, an upgrade leaves dependants running, and a target groups them", async () => {
  const [db, cache, web] = [container({ ready: { port: 80 } }), container(), container()];
  const slow = (version) => ({ command: ["sh", "-c", `sleep 1; ${SERVE}`], env: { VERSION: version } });
  const asks = { command: ["sh", "-c", `wget -qO /answer http://${db.name}/ && exec sleep 3600`], watchSeconds: 1 };
  await Promise.all([
    web.app.up({ ...asks, needs: [db.name, { container: "absent", optional: true }] }),
    db.app.up(slow("v1")),
  ]);
  await cache.app.up({ neededBy: [web.name] });
  expect([await web.exec("cat /answer"), await web.unit.show("Requires")]).toEqual([
    "v1",
    expect.stringContaining(cache.unit.name),
  ]);

  const before = await web.id();
  expect(await db.app.upFails({ ...slow("v1"), ready: { port: 81 }, timeoutSeconds: 6 })).toContain(
    "timed out after 6 s",
  );
  await db.app.up(slow("v2"));
  await db.app.upFails({ command: ["false"] });
  await cache.app.destroy();
  expect([await web.id(), await web.unit.state()]).toEqual([before, "active enabled"]);

  const name = uniqueName();
  const [group, target] = [
    deployment("SystemdTarget", "host1", { name, units: [db.unit.name, web.unit.name] }),
    unitOn("host1", `${name}.target`),
  ];
  await group.up({});
  expect([await web.id(), await target.state(), await target.faults()]).toEqual([before, "active enabled", ""]);
  await group.up({ unit: { started: false } });
  await Promise.all([db.unit.becomes("inactive"), web.unit.becomes("inactive")]);
  await group.up({});
  await until("the answer", async () => (await web.exec("cat /answer || :")) === "v2");
  await group.destroy();
  await web.app.refresh();
  expect([await web.unit.state(), web.app.state.drift, await web.unit.show("PartOf")]).toEqual([
    "active enabled",
    undefined,
    "",
  ]);
});

test("a dependant that dies with its database does not break off the database's upgrade", async () => {
  const [db, web] = [container({ ready: { port: 80 } }), container()];
  const slowStop = (version) => ({
    command: ["sh", "-c", `trap 'kill $!; sleep 4; exit' TERM; (${SERVE}) & wait`],
    env: { VERSION: version },
  });
  await db.app.up(slowStop("v1"));
  const asks = `while wget -qO /next http://${db.name}/; do mv /next /answer; sleep 0.2; done; exit 1`;
  await web.app.up({ command: ["sh", "-c", asks], needs: [db.name] });
  await db.app.up(slowStop("v2"));
  await until("the new answer", async () => (await web.exec("cat /answer").catch(() => "")) === "v2");
});
