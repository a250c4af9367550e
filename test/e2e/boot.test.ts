import { sh } from "../../provider/host/script";
import { install, uninstall } from "../../provider/systemd/install";
import { BOTH_HOSTS, freePort, get, HOST2, hostSpec, isNewest, newUserOn, on } from "../support/hosts";
import { idle, web } from "../support/project";
import { deployment, uniqueName, unitOn } from "../support/units";
import { until } from "../support/waiting";

const [OLD, NEW] = BOTH_HOSTS.toSorted((a, b) => Number(isNewest(a)) - Number(isNewest(b)));
const FAILING = { verify: [{ command: "false" }] };

function stack(defaults = {}, host = "host2") {
  const name = uniqueName();
  const machine = host.replace(/.*@/, "");
  const list = (flags) => on(machine, `docker ps ${flags} --filter label=com.docker.compose.project=${name} | sort`);
  return {
    name,
    app: deployment("ComposeStack", host, {
      projectName: name,
      watchSeconds: 0,
      services: { db: idle() },
      ...defaults,
    }),
    unit: unitOn(machine, `${name}.service`),
    running: async () => (await list(`--format '{{.Label "com.docker.compose.service"}}'`)).split("\n").filter(Boolean),
    starts: () => on(machine, `docker inspect -f '{{.Id}} {{.State.StartedAt}}' ${name}-db-1`),
  };
}

test("the unit follows the logs, stops and starts the stack, and reloads it in place; an upgrade restarts only what changed", async () => {
  const port = freePort();
  const { app, name, unit, running, starts } = stack({ boot: "systemd", jobs: ["job"] });
  const job = idle({ command: ["echo", "job ran"] });
  const services = (version) => ({ services: { db: idle(), job, web: web(version, port, { image: name }) } });
  const logged = (line) => until(line, async () => (await on("host2", `journalctl -o cat -t ${name}`)).includes(line));
  await on("host2", `docker tag busybox:1.37 ${name}`);
  await app.up(services("v1"));
  expect([await unit.state(), await unit.faults(), app.state.unitName]).toEqual(["active enabled", "", unit.name]);
  await logged(`${name}-web-1 | v1`);

  const before = await starts();
  await app.up(services("v2"));
  await logged(`${name}-web-1 | v2`);
  await on("host2", `docker tag redis:8 ${name}; sed -i 's/"v2"/"by hand"/' /var/lib/berth/${name}/compose.yaml`);
  await unit.control("reload");
  expect([await get(port, "/", HOST2), await starts()]).toEqual(["by hand", before]);
  await on("host2", `docker exec ${name}-web-1 test ! -e /usr/bin/redis-server`);

  await unit.control("stop");
  expect([await running(), await unit.state()]).toEqual([[], "inactive enabled"]);
  await unit.control("start");
  expect([await running(), await on("host2", `docker logs ${name}-job-1`)]).toEqual([["db", "web"], "job ran"]);

  await on("host2", `echo '# edited' >>${unit.path}; systemctl daemon-reload`);
  await app.refresh();
  expect(Object.keys(app.state.drift)).toEqual(["web", unit.name]);
  const again = await starts();
  await app.preview({ ...services("v2"), boot: { after: ["/mnt/my data"] } });
  expect(app.output).toMatch(
    /^web runs .*unpinnedImage.*\nrepairs web\nrepairs \w+.service\n.*:\n {2}\+ After=mnt-my\\x20data.mount\n$/,
  );
  await app.up(services("v2"));
  expect([await get(port, "/", HOST2), app.state.drift]).toEqual(["v2", undefined]);

  await app.upFails({ ...services("v2"), boot: undefined, ...FAILING });
  expect(await unit.state()).toBe("active enabled");
  await app.up({ ...services("v2"), boot: undefined });
  expect([await unit.show("LoadState"), await starts()]).toEqual(["not-found", again]);
});

test("stacks share a template, which goes with the last of them", async () => {
  const template = uniqueName();
  const [one, two] = [
    stack({ boot: { template } }),
    stack({ boot: { template }, directory: `/srv/${template}/my $tack-ü 100%` }),
  ];
  await Promise.all([one.app.up({}), two.app.up({})]);
  const instance = unitOn("host2", two.app.state.unitName);
  expect(instance.name).toBe(
    await on("host2", `systemd-escape --template ${template}@.service --path '/srv/${template}/my $tack-ü 100%'`),
  );
  await one.app.destroy();
  await instance.control("restart");
  await two.app.refresh();
  expect([await two.running(), await instance.state(), await instance.faults(), two.app.state.drift]).toEqual([
    ["db"],
    "active enabled",
    "",
    undefined,
  ]);
  await two.app.destroy();
  expect(await on("host2", `find /etc/systemd/system -name '${template}*'`)).toBe("");
});

test("instances of a template can be installed and removed at the same moment", async () => {
  const name = uniqueName();
  const template = { path: `/etc/systemd/system/${name}@.service`, text: "[Service]\nExecStart=/bin/true" };
  const [one, two] = ["one", "two"].map((instance) => ({
    name: `${name}@${instance}.service`,
    files: { [`/etc/systemd/system/${name}@${instance}.service.d/berth.conf`]: "" },
    template,
  }));
  // Each waits where the other could come between.
  const slowly = (command: string, script) =>
    on("host2", `${command}() { case $* in *@.service*) sleep 1; esac; command ${command} "$@"; }; ${script.source}`);
  await Promise.all([slowly("mv", install(one)), slowly("mv", install(two))]);
  await on("host2", uninstall(two, sh`:`).source);

  const removal = slowly("rm", uninstall(one, sh`:`));
  await on("host2", `while [ -e /etc/systemd/system/${one.name}.d ]; do sleep 0.1; done; ${install(two).source}`);
  await removal;
  expect(await on("host2", `cat ${template.path}; ${uninstall(two, sh`:`).source}`)).toBe(template.text);
});

test("missing permissions and someone else's unit are told before anything changes, and adoption can be undone", async () => {
  const { app, name, unit, running } = stack();
  const asDeploy = { host: hostSpec("deploy@host2") };
  expect(await app.upFails({ ...asDeploy, boot: "systemd" })).toMatch(
    /deploy may not write systemd's units.*host.sudo/,
  );
  expect(await app.upFails({ host: hostSpec(`deploy@${OLD}`), boot: "lsb" })).toContain(
    "deploy may not write init scripts",
  );
  expect(await app.upFails({ ...asDeploy, dataDirectory: `/srv/${name}` })).toContain(
    "dataDirectory: deploy may not write in /srv",
  );
  const theirs = "[Service]\nExecStart=/bin/sleep 3600";
  await on("host2", `cat >${unit.path}; systemctl start ${unit.name}`, theirs);
  expect(await app.upFails({ boot: "systemd" })).toContain(`boot.name: Berth did not write ${unit.name}`);
  expect(await running()).toEqual([]);
  await app.upFails({ boot: "systemd", adopt: true, ...FAILING });
  await unit.becomes("active");
  expect([await on("host2", `cat ${unit.path}`), await running()]).toEqual([theirs, []]);
  await app.up({ boot: "systemd", adopt: true });
  expect(await unit.show("ExecStart")).toContain("boot.sh");
});

test("an init script starts and stops the stack, and the data folder outlives it", async () => {
  const { app, name, running } = stack({ boot: "lsb", services: { db: idle({ volumes: ["./db:/db"] }) } }, OLD);
  const dataDirectory = `/srv/${name}`;
  await app.up({ dataDirectory });
  await on(OLD, `docker exec ${name}-db-1 touch /db/row; touch ${dataDirectory}/theirs`);
  expect(await on(OLD, `/etc/init.d/${name} stop; /etc/init.d/${name} status || echo $?`)).toBe("stopped\n3");
  await on(OLD, `/etc/init.d/${name} start; rm /etc/rc?.d/S*${name}`);
  await app.refresh();
  expect([await running(), app.state.drift]).toEqual([["db"], { [`/etc/init.d/${name}`]: "disabled" }]);
  expect(await app.upFails({})).toContain(`the data is in ${dataDirectory}, and Berth does not move it`);
  await on(OLD, "systemctl daemon-reload");
  await app.up({ dataDirectory, boot: "systemd" });
  await app.destroy();
  expect(await on(OLD, `find /etc/init.d /etc/rc?.d -name '*${name}'; ls ${dataDirectory}/db`)).toBe("row");
  await app.up({ dataDirectory, removeDataOnDestroy: true });
  await app.destroy();
  expect(await on(OLD, `ls ${dataDirectory}`)).toBe("theirs");
});

test("a systemd that runs no init scripts refuses one, and a stack that has one there can leave it", async () => {
  const { app, name, unit, running, starts } = stack({}, NEW);
  const advice = /boot: \S+ has systemd \d+, which runs no init scripts.*Set boot to "systemd"/;
  expect([await app.upFails({ boot: "lsb" }), await running()]).toEqual([expect.stringMatching(advice), []]);

  // As the host was before its upgrade.
  const generator = "/run/systemd/system-generators/systemd-sysv-generator";
  await on(NEW, `mkdir -p $(dirname ${generator}); ln -sf /bin/true ${generator}`);
  await app.up({ boot: "lsb" }).finally(() => on(NEW, `rm ${generator}`));
  const before = await starts();
  await app.up({ boot: { type: "lsb", description: "changed" } });
  expect(app.output).toMatch(advice);
  await app.up({ boot: "systemd" });
  const scripts = await on(NEW, `find /etc/init.d /etc/rc?.d -name '*${name}'`);
  expect([await unit.state(), scripts, await starts()]).toEqual(["active enabled", "", before]);
});

test("a crontab keeps its other lines, also with two stacks at once", async () => {
  const user = await newUserOn("host2");
  const table = () => on(user, "crontab -l");
  const theirs = "MAILTO=nobody\n\n# 100% 'ours' \\\n0 0 1 1 * echo $HOME # berth:not-quite x";
  await on(user, "crontab -", `${theirs}\n`);
  const [one, two] = [stack({ boot: "cron" }, user), stack({ boot: "cron" }, user)];
  await Promise.all([one.app.up({}), two.app.up({})]);
  expect((await table()).match(/^@reboot .* boot.sh start/gm)).toHaveLength(2);
  await one.app.destroy();
  await two.app.refresh();
  expect(two.app.state.drift).toBeUndefined();
  await two.app.destroy();
  expect(await table()).toBe(theirs);
});
