// Each test does what the preview's own words advise, and then looks for the data.
import { execFileSync } from "node:child_process";
import { UNKNOWN } from "../../provider/common/unknown";
import { DatabaseApp } from "../support/database-app";
import { BOTH_HOSTS, hostSpec, on } from "../support/hosts";
import { code, idle, js, Project, secret } from "../support/project";
import { deployment, uniqueName } from "../support/units";

const IDLE = { image: "busybox:1.37", command: ["sleep", "3600"], init: true };

async function warningOf(app, args) {
  const { resource, applying, inputs, state, difference } = await app.plan(args);
  // The engine previews a replacement as a creation.
  await resource.preview(inputs, difference?.replacedBy?.length ? undefined : state, applying);
  return app.output;
}

/** The volumes and mounts that a warning advises, for Compose. */
function adviceIn(warning: string) {
  const declared = [...warning.matchAll(/declare the volume `([\w-]+): \{ name: "(\w[\w-]*)" \}`/g)];
  return {
    volumes: Object.fromEntries(declared.map(([, key, name]) => [key, { name }])),
    mounts: [...warning.matchAll(/mount it as "([^"]+)"/g)].map(([, mount]) => mount),
  };
}

describe.each(BOTH_HOSTS)("on %s", (host) => {
  test("a changed key, name or source of a mount, and a renamed service, say how to keep the data", async () => {
    const name = uniqueName();
    const defaults = { projectName: name, watchSeconds: 0, removeDataOnDestroy: true };
    const app = deployment("ComposeStack", `deploy@${host}`, defaults);
    const stack = (service: string, mounts: string[], volumes = {}) => ({
      services: { [service]: idle({ volumes: mounts }) },
      volumes,
    });
    const mounts = ["key:/key", "named:/named", "./folder:/folder", "/anonymous", "./empty:/empty"];
    const volumes = { key: {}, named: { name: `${name}-1` } };
    await app.up(stack("db", mounts, volumes));
    const targets = "/key /named /folder /anonymous";
    await on(host, `docker exec ${name}-db-1 sh -c 'for at in ${targets}; do echo $at >$at/rows; done'`);

    const harmless = [...mounts.slice(0, 4), "./other:/empty", "./new:/new"];
    expect(await warningOf(app, stack("db", harmless, volumes))).toBe("recreates db\n");
    const covered = [...mounts.slice(0, 3), "mine:/anonymous"];
    expect(await warningOf(app, stack("db", covered, { ...volumes, mine: {} }))).toMatch(
      /^This change would leave data behind on \w+:\n {2}the volume \w{64}, which db mounts at \/anonymous. To keep it, declare the volume `mine: /,
    );

    const changed = ["other:/key", "named:/named", "./moved:/folder", "/anonymous"];
    const warning = await warningOf(app, stack("store", changed, { other: {}, named: { name: `${name}-2` } }));
    expect(warning).toContain(`the volume ${name}_key, which db mounts at /key.`);
    const advice = adviceIn(warning);
    const followed = stack("store", advice.mounts, advice.volumes);
    expect(await warningOf(app, followed)).toBe("starts store; removes db\n");
    await app.up(followed);
    const found = await on(host, `docker exec ${name}-store-1 sh -c 'for at in ${targets}; do cat $at/rows; done'`);
    expect(found.split("\n").join(" ")).toBe(targets);
  });
});

test("another name or host, or one that is unknown, says what is left or deleted; the copy commands work", async () => {
  const name = uniqueName();
  const app = deployment("ComposeStack", "deploy@host1", {
    projectName: name,
    watchSeconds: 0,
    services: { db: idle({ volumes: ["data:/data", "./a folder:/folder"] }) },
    volumes: { data: { name } },
    removeDataOnDestroy: true,
  });
  await app.up({});
  await on("host1", `docker exec ${name}-db-1 sh -c 'echo row | tee /data/rows /folder/rows; chown 70 /data/rows'`);

  // The old one goes first, as both have the volume.
  const renamed = await warningOf(app, { projectName: `${name}-2` });
  expect(renamed).toContain(`the volume ${name}, which db mounts at /data: DELETED`);
  expect(renamed).toContain(`To keep it, set projectName to "${name}".`);
  for (const unknown of [{ host: hostSpec(UNKNOWN) }, { host: UNKNOWN }, { projectName: UNKNOWN }]) {
    expect(await warningOf(app, unknown)).toMatch(/is not known before `up`. Unless it stays [^]*\/a folder, which db/);
    expect(app.output).not.toMatch(/^restarts nothing/m);
  }
  expect(await warningOf(app, { host: hostSpec("deploy@10.77.0.11") })).not.toContain("without this data");

  const host = hostSpec("deploy@host2");
  const commands = (await warningOf(app, { host })).split("\n").filter((line) => line.includes(" | ssh "));
  expect(commands).toHaveLength(2);
  for (const command of commands) execFileSync("sh", ["-c", command]);
  await deployment("ComposeStack", "deploy@host2", app.defaults).up({ host });
  expect(await on("host2", `docker exec ${name}-db-1 sh -c 'cat /data/rows /folder/rows; stat -c %u /data/rows'`)).toBe(
    "row\nrow\n70",
  );
});

test("a container says what a changed mount leaves behind, and a new resource finds the one that it may be", async () => {
  const [name, at] = [uniqueName(), `/${uniqueName()}`];
  const app = deployment("SystemdContainer", "host2", { name, ...IDLE, watchSeconds: 0, removeDataOnDestroy: true });
  await app.up({ volumes: [at, "./db:/db"] });
  await on("host2", `docker exec ${name} sh -c 'echo row | tee ${at}/rows /db/rows'`);
  const { mounts } = adviceIn(await warningOf(app, { volumes: [`${name}-new:${at}`, "./other:/db"] }));
  await app.up({ volumes: mounts });
  expect(await on("host2", `docker exec ${name} cat ${at}/rows /db/rows`)).toBe("row\nrow");

  const renamed = deployment("SystemdContainer", "host2", { ...IDLE, volumes: [at] });
  expect(await warningOf(renamed, {})).toContain(
    `add \`aliases: [{ name: "${app.urn.replace(/.*::/, "")}" }]\` to its options, and set name to "${name}".`,
  );
  const stack = deployment("ComposeStack", "host2", { services: { db: idle({ volumes: [`data:${at}`] }) } });
  expect(adviceIn(await warningOf(stack, { volumes: { data: {} } })).volumes.data).toEqual({
    name: `${name}-${at.slice(1)}`,
  });
  renamed.urn = app.urn.replace(":accept::", ":production::");
  expect(await warningOf(renamed, {})).toMatch(/the stack accept has on host2 .*pulumi stack rename/);
});

test("a renamed member says how to keep its data, and a dropped host what it has", async () => {
  const compose = { services: { db: idle({ volumes: ["data:/data"] }) }, volumes: { data: {} }, watchSeconds: 0 };
  const release = deployment("Release", "host1", { host: undefined });
  const members = (name: string, more = {}) => ({
    members: { [name]: { compose: { ...compose, hosts: [hostSpec(), hostSpec("deploy@host2")], ...more } } },
  });
  await release.up(members("db"));
  const warning = await warningOf(release, members("store"));
  const [, projectName] =
    /db@host1: The project .* is replaced[^]*?left behind\n *To keep it, set projectName to "(.*)"/.exec(warning);
  await on("host1", `docker exec ${projectName}-db-1 touch /data/row`);
  expect(await warningOf(release, members("db", { hosts: [hostSpec()] }))).toMatch(
    /db@host2: The project \S+ on host2 is removed, and has this data:\n *the volume \S+_data/,
  );
  expect(await warningOf(release, members("db", { hosts: [hostSpec(UNKNOWN)] }))).toContain(
    "not known before `up`. One that",
  );
  await release.up(members("store", { projectName, removeDataOnDestroy: true }));
  expect(release.output).not.toContain("without this data");
  expect(await on("host1", `docker exec ${projectName}-db-1 ls /data`)).toBe("row");
});

test("a database keeps its rows through a rival for its folder, and a renamed resource and volume", async () => {
  await DatabaseApp.install("host2", [1]);
  const project = new Project({}, "host2");
  const shop = new DatabaseApp("host2", `${project.name}-accept-shop`);
  const host = hostSpec("host2");
  const program = (name: string, args = {}, options = "", more = "") =>
    project.program(`
      new berth.ComposeStack("${name}", ${js({ host, env: shop.env(1, secret), watchSeconds: 0, removeDataOnDestroy: true, ...args })}, { ${options} });
      ${more}`);
  project.write(shop.files());
  await program("shop").up();
  await shop.order(3);
  const data = await shop.data();
  const containers = await project.containers("", shop.projectName);

  const rival = { host, ...IDLE, directory: `/var/lib/berth/${shop.projectName}`, removeDataOnDestroy: true };
  expect(await program("shop", {}, "", `new berth.SystemdContainer("cache", ${js(rival)});`).upFails()).toContain(
    `belongs to urn:pulumi:accept::${project.name}::berth:index:ComposeStack::shop.`,
  );

  program("store");
  const plan = (await project.berth("plan", "--stack=accept")).stdout;
  expect(plan).toContain(`the volume ${shop.projectName}_data, which db mounts at /var/lib/postgresql/data: DELETED`);
  const [, aliases, projectName] = /add `(aliases: .*?)` to its options, and set projectName to "(.*?)"/.exec(plan);
  await program("store", { projectName }, aliases).up();
  expect(await project.containers("", shop.projectName)).toEqual(containers);

  // What a renamed stack does to a name that is made from it.
  const named = await program("store", { projectName: code("`${pulumi.getProject()}-renamed`") }).preview();
  expect(named).toMatch(new RegExp(`_data, which db mounts[^]*To keep it, set projectName to "${projectName}"`));

  const rekeyed = shop.files()["compose.yaml"].replace('"data:', '"pg:').replace("\n  data:", "\n  pg:");
  const preview = await program("store", { projectName }).write({ "compose.yaml": rekeyed }).preview();
  await program("store", { projectName, volumes: adviceIn(preview).volumes }).up();
  expect([await shop.data(), await shop.get("/orders")]).toEqual([{ ...data, rows: 3 }, "3"]);
  await project.destroy();
});
