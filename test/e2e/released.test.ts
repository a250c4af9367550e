// What commit 509f151 left running is taken over as it is. test/fixtures/released-509f151 says what that was.
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { request } from "node:http";
import { join } from "node:path";
import { settingsOf } from "../../provider/swarm/plan";
import { ROOT, tempFolder } from "../support/folder";
import { addressOf, on, SSH_CONFIG, start, testhosts } from "../support/hosts";
import { Project } from "../support/project";
import { Stored } from "../support/stored";
import { eventually, until } from "../support/waiting";

const HOSTS = ["host48", "host49"];
const [NEWEST, STABLE] = HOSTS;
const stored = new Stored("released-509f151");

beforeAll(async () => {
  // An image's id depends on the image store, so these two are never swapped.
  const env = { ...process.env, TESTHOSTS_NEWEST: "even" };
  expect(await start(join(ROOT, "scripts/testhosts"), ["add", ...HOSTS], { env }).done).toMatchObject({ code: 0 });
});
afterAll(() => testhosts("drop", ...HOSTS));

async function create(socketPath: string, kind: string, body: { Name: string }): Promise<string> {
  const headers = { "content-type": "application/json" };
  const sent = request({ socketPath, method: "POST", path: `/${kind}/create?name=${body.Name}`, headers });
  const [response] = await once(sent.end(JSON.stringify(body)), "response");
  const answer = JSON.parse(Buffer.concat(await response.toArray()).toString());
  expect([response.statusCode, answer.message]).toEqual([201, undefined]);
  return answer.Id ?? answer.ID ?? answer.Name;
}

/** Makes the host as it was. Docker picks new ids, which take the place of the stored ones. */
async function restore(host: string) {
  const { files, objects, swarmNode, crontab } = stored.read(`${host}.json`);
  await on(host, "docker load", readFileSync(join(stored.folder, `${host}.tar.gz`)));
  if (swarmNode) {
    await on(host, `docker swarm init --advertise-addr ${addressOf(host)}`);
    stored.replacements.set(swarmNode, await on(host, "docker info --format {{.Swarm.NodeID}}"));
  }
  // Containers need the files that they mount, and records the ids of the containers: hence twice.
  await stored.restoreFiles(host, files);
  const socket = join(tempFolder(), "docker");
  const tunnel = start("ssh", ["-F", SSH_CONFIG, "-N", "-L", `${socket}:/var/run/docker.sock`, host]);
  await until("the tunnel", () => existsSync(socket));
  for (const { kind, id, body } of objects) {
    const present = stored.adapted(body);
    stored.replacements.set(id, await create(socket, kind, present));
    if (kind !== "services") continue;
    // A Swarm record has digests of settings with ids in them.
    const digests = settingsOf(present);
    for (const [key, digest] of Object.entries(settingsOf(body))) stored.replacements.set(digest, digests[key]);
  }
  tunnel.child.kill();
  await stored.restoreFiles(host, files);

  const containers = objects.filter(({ kind }) => kind === "containers").map(({ body }) => body.Name);
  const units = Object.keys(files).flatMap((path) => /multi-user\.target\.wants\/(.+)/.exec(path)?.[1] ?? []);
  await on(host, `docker start ${containers.join(" ")}; systemctl start ${units.join(" ")}`);
  if (crontab) await on(`deploy@${host}`, "crontab -; crontab -l | sed s/^@reboot// | sh", crontab);
}

/** When each container started, by host and name. A Swarm task has its service's name. */
async function starts() {
  const list = (host: string) =>
    on(host, `docker inspect --format '${host}{{.Name}} {{.Id}}@{{.State.StartedAt}}' $(docker ps --quiet)`);
  const lines = (await Promise.all(HOSTS.map(list))).join("\n").split("\n");
  return Object.fromEntries(lines.map((line) => line.replace(/(-\d|\.1\.\w+) /, " ").split(" ")));
}

const UPGRADED = {
  [NEWEST]: ["shop-web", "fleet-web", "held-web", "member-web"],
  [STABLE]: ["booted-web", "fleet-web", "unit-web", "swarm_web"],
};
const upgraded = HOSTS.flatMap((host) => UPGRADED[host].map((name) => `${host}/${name}`));

function inside(container: string, script: string) {
  const [host, name] = container.split("/");
  return on(host, `docker exec -i $(docker ps --quiet --filter name=^${name}) /busybox sh -e`, script);
}

/** The version in each upgraded container's environment, mounted files and secret. */
async function versions() {
  const script = "echo $VERSION $(/busybox cat /version.txt /conf/version /run/secrets/key 2>/dev/null)";
  return Promise.all(upgraded.map((container) => inside(container, script)));
}

const allAt = (n: number) =>
  [`${n} ${n}${n}key-${n}`, n, n, n, `${n} ${n}${n}key-${n}`, n, `${n} ${n}`, `${n} ${n}key-${n}`].map(String);

test("it shows no change and restarts nothing, goes back to a stored revision, upgrades, and is destroyed", async () => {
  const project = new Project({}, STABLE, { name: "released" });
  const servers = await stored.startServers("shop/api:3");
  await Promise.all(HOSTS.map(restore));
  await stored.restoreProject(project, servers);
  project.env.VERSION = "3";
  await eventually(async () => expect(Object.keys(await starts())).toHaveLength(17));
  const databases = [`${NEWEST}/shop-db`, `${STABLE}/booted-db`];
  for (const db of databases) await inside(db, "echo upload >/uploads/file");
  const before = await starts();
  const restarted = async () => {
    const after = await starts();
    return Object.keys({ ...before, ...after }).filter((name) => after[name] !== before[name]);
  };

  expect(await project.up("--expect-no-changes")).not.toContain("warning");
  expect(await project.up("--refresh", "--expect-no-changes")).not.toContain("warning");
  expect([await restarted(), servers.download.requests, servers.rancher.writes]).toEqual([[], [], []]);

  for (const name of ["shop", "booted", "fleet", "held", "release/unit-web", "release/member", "swarm"]) {
    expect(await project.berth("rollback", name, "--yes", "--stack=accept")).toMatchObject({ code: 0 });
  }
  expect(await versions()).toEqual(allAt(2));

  project.env.VERSION = "4";
  await project.write({ "conf/version": "4", "version.txt": "4" }).up();
  expect([await versions(), servers.rancher.running("shop/api")]).toEqual([allAt(4), ["shop/api:4", "shop/api:4"]]);
  expect((await restarted()).sort()).toEqual(upgraded.toSorted());
  const data = "/busybox cat /uploads/file /run/secrets/steady; echo; /busybox sed -n '1p;$p' /data/migrations";
  for (const db of databases) expect(await inside(db, data)).toBe("upload\nsteady-key\n3\n4");

  await project.destroy();
  const left = `docker ps --all --quiet; docker volume ls --quiet; crontab -l -u deploy 2>/dev/null || :
    find /var/lib/berth /home/deploy -type f -path '*/berth/*'; grep -rli berth /etc/systemd/system || :`;
  await eventually(async () => expect(await Promise.all(HOSTS.map((host) => on(host, left)))).toEqual(["", ""]));
}, 1_500_000);
