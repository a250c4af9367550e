import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { freePort, get, on } from "../support/hosts";
import { healthcheck, idle, Project, UP, web } from "../support/project";
import { until } from "../support/waiting";

/** Deploys v1, and leaves an upgrade to v2 waiting in its check. */
async function upgrading() {
  const port = freePort();
  const project = new Project().stack({ services: { web: web("v1", port) } });
  await project.up();
  // The parent of the shell that runs a check is the plugin.
  project.stack({
    services: { web: web("v2", port) },
    verify: [{ command: "echo $PPID >pid; mv pid plugin.pid; sleep 3600" }],
  });
  const run = await project.start(...UP);
  const pidFile = join(project.folder, "plugin.pid");
  await until("the check to start", () => existsSync(pidFile));
  expect(await get(port)).toBe("v2");
  return { port, project, run, plugin: Number(readFileSync(pidFile, "utf8")) };
}

test("when the plugin is killed, refresh tells what runs, and another checkout recovers", async () => {
  const { port, project, run, plugin } = await upgrading();
  process.kill(plugin, "SIGKILL");
  await run.done;
  project.moveToAnotherCheckout();
  await project.stack({ services: { web: web("v1", port) } }).refresh();
  expect(project.state).toMatchObject({
    phase: "interrupted",
    drift: { web: expect.stringContaining("unfinished release") },
  });
  expect(await project.up()).toContain("An earlier run did not complete. Rolling it back first.");
  expect(await get(port)).toBe("v1");
  expect(project.state).toMatchObject({ phase: "finished", revision: 1 });
});

test("a failed rollback is reported and stored, and a fixed version can still go out", async () => {
  const port = freePort();
  const project = new Project();
  const stack = (version, test, verify = []) => {
    const services = { web: web(version, port, { volumes: ["data:/data"], healthcheck: healthcheck(test) }) };
    return project.stack({ services, volumes: { data: {} }, verify });
  };
  await stack("v1", "test ! -e /data/migrated").up();
  const migrate = { command: `docker exec ${project.name}-web-1 touch /data/migrated; false`, on: "host" };
  expect(await stack("v2", "true", [migrate]).upFails()).toMatch(/The rollback FAILED:\s+web is unhealthy/);
  expect(project.state).toMatchObject({ phase: "interrupted", revision: 1 });
  expect(project.resource().initErrors).toHaveLength(1);

  await stack("v3", "true").up();
  expect(await get(port)).toBe("v3");
  expect(project.state).toMatchObject({ phase: "finished", revision: 3 });
  expect(project.state.drift).toBeUndefined();
});

test("a record of a later format is refused and left as it is", async () => {
  const project = new Project().stack({ services: { web: web("v1") } });
  await project.up();
  await on("host1", `sed -i 's/^{"format":1/{"format":2/' ${project.directory}/record.json`);
  expect(await project.fails("destroy", "--yes", "--skip-preview")).toContain("has format 2, and this Berth reads 1");
  expect(await project.running()).toEqual(["web-1"]);
});

test("a rollback does not wait for a dependency that the bad version keeps unhealthy", async () => {
  const port = freePort();
  const project = new Project();
  const stack = (version, verify = []) => {
    const db = idle({ volumes: ["shared:/www"], healthcheck: healthcheck("! grep -s v2 /www/index.html") });
    const app = web(version, port, { volumes: ["shared:/www"], depends_on: { db: { condition: "service_healthy" } } });
    return project.stack({ services: { db, app }, volumes: { shared: {} }, verify });
  };
  await stack("v1").up();
  const command = `until docker ps --filter name=${project.name}-db | grep unhealthy; do sleep 1; done; false`;
  expect(await stack("v2", [{ command, on: "host" }]).upFails()).toContain("The rollback succeeded");
  expect(await get(port)).toBe("v1");
});
