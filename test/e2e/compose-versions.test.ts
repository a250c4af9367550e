import { cpSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { ROOT, tempFolder } from "../support/folder";
import { addressOf, freePort, get, hostSpec, isNewest, on, required } from "../support/hosts";
import { idle, Project, web } from "../support/project";

const OLD_HOST = isNewest("host1") ? "host2" : "host1";

/** Puts the newest Compose where this machine's Docker client looks first. */
function useNewestComposeHere(project) {
  const config = tempFolder({ "cli-plugins/.keep": "" });
  symlinkSync(required("NEWEST_COMPOSE"), join(config, "cli-plugins/docker-compose"));
  symlinkSync(required("NEWEST_COMPOSE"), join(config, "docker-compose"));
  project.env = { DOCKER_CONFIG: config, PATH: `${config}:${process.env.PATH}` };
}

test("Compose 2.26 on the host and the newest Compose here read one project alike, and here needs no host", async () => {
  const project = new Project();
  cpSync(join(ROOT, "test/fixtures/every-key"), project.folder, { recursive: true });
  const plannedInputs = async (host) => {
    const plan = await project
      .stack({ env: { TOKEN: "token" }, dataPaths: ["kept"], host })
      .succeeds("preview", "--json");
    const { steps } = JSON.parse(plan.slice(plan.indexOf("{\n"), plan.lastIndexOf("}") + 1));
    return { ...steps.find(({ urn }) => urn.endsWith("::app")).newState.inputs, host: undefined };
  };
  const old = await plannedInputs(hostSpec(`deploy@${OLD_HOST}`));
  useNewestComposeHere(project);
  expect(await plannedInputs(hostSpec("deploy@host1", { port: 9 }))).toEqual(old);
  expect(old.services.web.volumes).toContainEqual({ type: "bind", source: "./conf", target: "/strict" });
  expect(old.services.web.ulimits).toMatchObject({ core: { soft: 0, hard: 0 }, memlock: { soft: 0, hard: -1 } });
  expect(old.services.web.volumes).toContainEqual({
    type: "bind",
    source: "~/home",
    target: "/home",
    bind: { create_host_path: true },
  });
});

test("a host that moves to the newest Compose gets no diff and no restart, and goes on upgrading and rolling back", async () => {
  const port = freePort();
  const project = new Project({ "app/Dockerfile": "FROM busybox:1.37", "conf/file": "conf " }, OLD_HOST);
  const user = project.name;
  await on(OLD_HOST, `useradd -m -p '*' -G docker ${user}`);
  const stack = (version, verify = []) =>
    project.stack({
      host: hostSpec(`${user}@${OLD_HOST}`),
      services: {
        web: web(version, port, {
          volumes: ["./conf:/conf:ro"],
          secrets: ["key"],
          depends_on: ["db"],
          links: ["db:alias"],
        }),
        db: idle({ image: undefined, build: "app", volumes: ["data:/data"], memswap_limit: -1 }),
      },
      volumes: { data: {} },
      secrets: { key: { content: `key-${version}` } },
      verify,
    });
  await stack("v1").up();
  const before = await project.containers();

  const install =
    "mkdir -p .docker/cli-plugins; ln -s /mnt/docker-compose .docker/cli-plugins/; docker compose version --short";
  expect(await on(`${user}@${OLD_HOST}`, install)).not.toMatch(/^2\./);
  // Where what the old Compose has read is not kept.
  project.moveToAnotherCheckout();
  await project.refresh();
  await project.expectNoChanges();
  await stack("v2").up();
  await stack("v3", [{ command: "false" }]).upFails();
  expect(await get(port, "/", addressOf(OLD_HOST))).toBe("v2");
  expect(await project.exec("web", "cat /conf/file /run/secrets/key")).toBe("conf key-v2");
  expect((await project.containers())["db-1"]).toBe(before["db-1"]);
  await project.destroy();
  expect(await project.containers()).toEqual({});
});
