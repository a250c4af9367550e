// Berth as other people meet it: init, doctor, plan, resource options, and another language.
import { existsSync, readFileSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { ROOT } from "../support/folder";
import { get, hostSpec, on, required, SSH_CONFIG, start } from "../support/hosts";
import { SECRETS_PROVIDER } from "../support/key-service";
import { code, idle, js, Project, web } from "../support/project";
import { startRancher } from "../support/servers";

const WITH_COMPOSE = `${dirname(required("NEWEST_COMPOSE"))}:${process.env.PATH}`;
const read = (project, name) => readFileSync(join(project.folder, name), "utf8");

test("init leads from a Compose file to a plan with no access to the host, and doctor says what is wrong", async () => {
  const project = new Project({
    "compose.yaml": { services: { web: idle() } },
    "compose.production.yaml": { services: { web: { privileged: true } } },
  });
  rmSync(join(project.folder, "Pulumi.yaml"));
  project.env.PATH = WITH_COMPOSE;
  const init = await project.berth(
    "init",
    "--host=guest@host1",
    `--ssh-config=${SSH_CONFIG}`,
    "--ci=github",
    `--secrets-provider=${SECRETS_PROVIDER}`,
  );
  expect(init).toMatchObject({ code: 0, output: expect.stringContaining("Created the stack production.") });
  expect(existsSync(join(project.folder, ".github/workflows/berth-drift.yml"))).toBe(true);

  const doctor = await project.berth("doctor");
  expect(doctor).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(
      /ok +Berth's plugin[^]*Host: guest@host1[^]*problem +Docker:[^]*Add the user to the group docker/,
    ),
  });
  expect((await project.berth("doctor", "--host=deploy@host1", `--ssh-config=${SSH_CONFIG}`)).code).toBe(0);

  project.write({ "Pulumi.production.yaml": read(project, "Pulumi.production.yaml").replace(SSH_CONFIG, "absent") });
  const plan = await project.berth("plan", "--stack=production", "--stack=absent");
  expect(plan.code).toBe(1);
  expect(plan.stdout).toMatch(
    /`production`: 1 to create\s+\*\*Warnings\*\*[^]*allowedBranches[^]*web is privileged[^]*ComposeStack `app`: `starts web`[^]*`absent`: the preview failed/,
  );
});

test("a missing plugin entry gets the lines to add, and init adds them", async () => {
  const project = new Project().stack({ services: { web: idle() } });
  project.isLaunched = true;
  project.write({
    "Pulumi.yaml": `name: ${project.name} # mine\nruntime: { name: nodejs, options: { typescript: false } }\n`,
  });
  expect(await project.fails("preview")).toMatch(/cannot find Berth's plugin[^]*path: node_modules\/pulumi-berth\/bin/);
  await project.berth("init");
  expect(read(project, "Pulumi.yaml")).toMatch(/# mine\n[^]*- name: berth\n/);
});

test("ignoreChanges, aliases, parent, customTimeouts and retainOnDelete do what they say; a plan shows old and new", async () => {
  const project = new Project().withStandIns();
  const program = (name, args, options) =>
    project.program(`
      const parent = new pulumi.ComponentResource("my:index:Shop", "shop");
      const stack = new berth.ComposeStack("${name}", ${project.stackArgs({ projectName: undefined, generate: ["PASSWORD"], files: ["compose.yaml"], ...args })}, ${js({ retainOnDelete: true, ...options })});`);
  project.write({
    "compose.yaml": { services: { web: web("${VERSION}", undefined, { labels: { password: "${PASSWORD}" } }) } },
  });
  await program("old", { env: { VERSION: "1" } }).up();
  const { projectName, endpoints } = project.state;
  const containers = await project.containers("", projectName);

  const moved = { parent: code("parent"), aliases: [{ name: "old", parent: code("pulumi.rootStackResource") }] };
  await program(
    "new",
    { env: { VERSION: "2" }, images: { web: "absent:1" } },
    { ...moved, ignoreChanges: ["env.VERSION", "images"] },
  ).up("--expect-no-changes");
  expect([await project.containers("", projectName), await get(endpoints[0].port)]).toEqual([containers, "1"]);

  program(
    "new",
    { env: { VERSION: "@someone `2`" }, verify: [{ command: "sleep 600" }] },
    { ...moved, customTimeouts: { update: "15s" } },
  );
  const plan = await project.berth("plan", "--stack=accept");
  expect(plan).toMatchObject({
    code: 2,
    stdout: expect.stringContaining("`services.web.environment.VERSION`: `1` → `` @someone `2` ``"),
  });
  expect(await project.upFails()).toMatch(/timed out after 15 s \(customTimeouts\)/);
  await project.destroy();
  expect(await on("host1", `docker exec ${projectName}-web-1 sh -c 'echo $VERSION'`)).toBe("1");
});

test("two Rancher servers in one program, with protect, dependsOn and outputs as arguments", async () => {
  const servers = [await startRancher(), await startRancher()];
  const configs = servers
    .map((server) => ({ url: server.url, ...server.environmentKey() }))
    .map(({ url, accessKey, secretKey }) => ({
      rancher: { url, accessKey, secretKey: code(`pulumi.secret("${secretKey}")`) },
    }));
  const project = new Project().program(`
    const [east, west] = ${js(configs)}.map((config, index) => new berth.Provider("p" + index, config));
    const args = (image) => ({ stack: pulumi.output("shop"), watchSeconds: Promise.resolve(0), services: pulumi.output({ api: { image } }) });
    const first = new berth.RancherUpgrade("east", args("shop/api:2"), { provider: east, protect: true });
    new berth.RancherUpgrade("west", args(first.services.apply(({ api }) => api.image + "-west")), { provider: west, dependsOn: first });`);
  await project.succeeds("up", "--yes");
  const { stdout } = await project.berth("status", "--json", "--stack=accept");
  expect(JSON.parse(stdout).map(({ place, parts }) => [place.split(" ")[0], parts[0].image])).toEqual([
    [servers[0].url, "shop/api:2"],
    [servers[1].url, "shop/api:2-west"],
  ]);
  expect(await project.fails("destroy", "--yes", "--skip-preview")).toContain("protect");
});

test("Pulumi accepts the schema, and a Python program deploys with the resources and the components", async () => {
  const project = new Project().withStandIns();
  const options = { cwd: project.folder, env: await project.variables() };
  const schema = await start("pulumi", ["package", "get-schema", join(ROOT, "bin/pulumi-resource-berth")], options)
    .done;
  expect(JSON.parse(schema.stdout).resources["berth:index:Passwords"].isComponent).toBe(true);

  const stack = { host: hostSpec(), projectName: project.name, watchSeconds: 0, verify: [{ command: "sleep 1" }] };
  const settings = { project: project.name, secretsProvider: SECRETS_PROVIDER, stack, service: web("") };
  const run = await start(
    required("PULUMI_PYTHON"),
    [join(ROOT, "test/fixtures/inline.py"), JSON.stringify(settings)],
    options,
  ).done;
  expect(run).toMatchObject({ code: 0 });
  const { port, password } = JSON.parse(run.stdout);
  expect([[await get(port[0]), true], read(project, "announced")]).toEqual([password, "1\n"]);
  expect(readFileSync(project.stateFile, "utf8")).not.toContain(`"VERSION": "${password[0]}"`);
});
