// What a released Berth has stored still opens whole. test/fixtures/stored-1 says where it comes from.
import { fingerprintOf as fingerprintOfService } from "../../provider/compose/record";
import { fingerprintOf as fingerprintOfUnit } from "../../provider/container/record";
import { renderUnit } from "../../provider/container/unit";
import { on } from "../support/hosts";
import { Project } from "../support/project";
import { Stored, type Files } from "../support/stored";

test("the stored fingerprints and units are those that would be made now, so that nothing restarts", () => {
  const files: Files = new Stored("stored-1").read("host.json");
  const stack = JSON.parse(files["/var/lib/berth/stored/record.json"].text);
  expect(Object.values(stack.containers)).toMatchObject([{ fingerprint: fingerprintOfService(stack.finished, "app") }]);
  const directory = "/var/lib/berth/stored.container";
  const { finished, running, installed } = JSON.parse(files[`${directory}/unit.json`].text);
  expect(fingerprintOfUnit(finished)).toBe(running);
  expect([renderUnit(finished.model, directory, finished.secrets).plan]).toEqual(installed);
});

test("state, records, marks and cache show no change, and can be repaired, rolled back and destroyed", async () => {
  const [stored, project] = [new Stored("stored-1"), new Project({}, "host1", { name: "stored" })];
  const servers = await stored.startServers("shop/api:2");
  const { download, rancher } = servers;
  const imageId = await on("host1", "docker image inspect --format '{{.Id}}' busybox:1.37");
  stored.replacements.set(stored.read("world.json").imageId, imageId);
  await stored.restoreFiles("host1", stored.read("host.json"));
  project.env.VERSION = "2";
  await stored.restoreProject(project, servers);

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
