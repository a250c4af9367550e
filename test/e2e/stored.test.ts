// What a released Berth has stored still opens whole. test/fixtures/stored-1 says where it comes from.
import { chmodSync, cpSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fingerprintOf as fingerprintOfService } from "../../provider/compose/record";
import { fingerprintOf as fingerprintOfUnit } from "../../provider/container/record";
import { renderUnit } from "../../provider/container/unit";
import { sequence, sh } from "../../provider/host/script";
import { ROOT } from "../support/folder";
import { on, SSH_CONFIG } from "../support/hosts";
import { Project } from "../support/project";
import { startKubernetes, startRancher, startServer } from "../support/servers";

const FIXTURE = join(ROOT, "test/fixtures/stored-1");
const read = (name: string) => readFileSync(join(FIXTURE, name), "utf8");
type Files = Record<string, { mode?: string; text?: string; link?: string }>;

test("the stored fingerprints and units are those that would be made now, so that nothing restarts", () => {
  const files: Files = JSON.parse(read("host.json"));
  const stack = JSON.parse(files["/var/lib/berth/stored/record.json"].text);
  expect(Object.values(stack.containers)).toMatchObject([{ fingerprint: fingerprintOfService(stack.finished, "app") }]);
  const directory = "/var/lib/berth/stored.container";
  const { finished, running, installed } = JSON.parse(files[`${directory}/unit.json`].text);
  expect(fingerprintOfUnit(finished)).toBe(running);
  expect([renderUnit(finished.model, directory, finished.secrets).plan]).toEqual(installed);
});

test("state, records, marks and cache show no change, and can be repaired, rolled back and destroyed", async () => {
  const { urls, imageId, marks } = JSON.parse(read("world.json"));
  const project = new Project({}, "host1", { name: "stored" });
  cpSync(join(FIXTURE, "program"), project.folder, { recursive: true });
  cpSync(SSH_CONFIG, join(project.folder, "ssh_config"));
  const [rancher, kubernetes] = [await startRancher({ isEmpty: true }), await startKubernetes()];
  const download = await startServer((_, response) => response.writeHead(410).end());
  rancher.addService("shop/api", {
    image: "shop/api:2",
    scale: 2,
    launchConfig: { labels: { "berth.release": marks.rancher } },
  });
  kubernetes.edit("shop/api", ({ metadata, spec }) => {
    metadata.annotations["berth.release"] = marks.kubernetes;
    spec.template.spec.containers[0].image = "shop/api:2";
  });
  const ownImageId = await on("host1", "docker image inspect --format '{{.Id}}' busybox:1.37");
  const adapted = (name: string) =>
    read(name)
      .replaceAll(urls.rancher, rancher.url)
      .replaceAll(urls.kubernetes, kubernetes.url)
      .replaceAll(urls.download, download.url)
      .replaceAll(imageId, ownImageId)
      .replaceAll('"/backend', `"${project.backend}`);

  const restore = Object.entries(JSON.parse(adapted("host.json")) as Files).map(([path, { mode, text, link }]) => {
    if (link !== undefined) return sh`mkdir -p "$(dirname ${path})"; ln -s ${link} ${path}`;
    return sh`${text === undefined ? sh`mkdir -p ${path}` : sh`printf %s ${text} >${path}`}; chmod ${mode} ${path}`;
  });
  await on("host1", "sh -e; systemctl daemon-reload", sequence(restore).source);
  for (const [name, { mode, text }] of Object.entries(JSON.parse(read("cache.json")) as Files)) {
    const path = join(project.backend, "cache", name);
    if (text === undefined) mkdirSync(path, { recursive: true });
    else writeFileSync(path, text);
    chmodSync(path, parseInt(mode, 8));
  }
  const { accessKey, secretKey } = rancher.environmentKey();
  project.isLaunched = true;
  project.env = {
    VERSION: "2",
    DOWNLOAD_URL: download.url,
    RANCHER_URL: rancher.url,
    RANCHER_ACCESS_KEY: accessKey,
    RANCHER_SECRET_KEY: secretKey,
  };
  await project.succeeds(
    "config",
    "set",
    "berth:kubernetes",
    JSON.stringify({ url: kubernetes.url, token: kubernetes.token }),
  );
  const state = JSON.parse(adapted("state.json"));
  state.deployment.secrets_providers = JSON.parse(
    (await (await project.start("stack", "export")).done).stdout,
  ).deployment.secrets_providers;
  await project.write({ "state.json": state }).succeeds("stack", "import", "--file=state.json");

  expect(await project.up("--expect-no-changes")).not.toContain("warning");
  await project.up("--refresh");
  const running = () =>
    on(
      "host1",
      "docker exec stored-app-1 sh -c 'echo $VERSION $(cat /conf/version /run/secrets/key)'; docker exec stored cat /version",
    );
  expect([await running(), project.state.revision, download.requests, rancher.writes]).toEqual([
    "2 2key-2\n2",
    2,
    [],
    [],
  ]);
  for (const name of ["stack", "release/stored"]) {
    expect(await project.berth("rollback", name, "--yes", "--stack=accept")).toMatchObject({ code: 0 });
  }
  expect(await running()).toBe("1 1key-1\n1");
  await project.destroy();
  expect(await on("host1", "ls /var/lib/berth /etc/systemd/system")).not.toContain("stored");
});
