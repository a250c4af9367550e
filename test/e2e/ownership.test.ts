import { RunContext } from "../../provider/resources/run-context";
import { writeFiles } from "../support/folder";
import { BOTH_HOSTS, on } from "../support/hosts";
import { idle } from "../support/project";
import { deployment, uniqueName } from "../support/units";

const IDLE = { image: "busybox:1.37", command: ["sleep", "3600"], init: true };
const ARGS = {
  ComposeStack: (name, more) => ({ projectName: name, services: { app: idle(more) }, watchSeconds: 0 }),
  SwarmStack: (name, more) => ({ projectName: name, services: { app: idle(more) }, watchSeconds: 0 }),
  SystemdContainer: (name, more) => ({ name, ...IDLE, watchSeconds: 0, ...more }),
  SystemdTarget: (name) => ({ name, units: ["cron.service"] }),
};
const TYPES = Object.keys(ARGS);

function resource(type: string, host: string, settings = {}, service = {}, files = {}) {
  const name = uniqueName();
  return Object.assign(deployment(type, host, { ...ARGS[type](name, service), ...settings }, files), {
    name,
  });
}

const contentsOf = (host: string, folder: string) => on(host, `find '${folder}' -type f | sort | xargs -d '\\n' cksum`);

test("each kind is refused the folders, project and unit of every other, by the owner's name", async () => {
  const base = `/srv/${uniqueName()}`;
  const service = { volumes: ["./db:/db", "./conf:/conf:ro"] };
  const places = { directory: `${base}/stack`, dataDirectory: `${base}/data/stack`, boot: "systemd" };
  const stack = resource("ComposeStack", "host2", places, service, { "conf/a": "1" });
  const container = resource("SystemdContainer", "host2", { files: { "/a": "1" } });
  const target = resource("SystemdTarget", "host2", { directory: `${base}/deep/a/b/c/target` });
  await Promise.all([stack.up({}), container.up({}), target.up({})]);
  await on("host2", `echo row >${base}/data/stack/db/rows; ln -s stack ${base}/link`);
  const before = await contentsOf("host2", `${base}/`);

  const refusal = (type: string, args) => resource(type, "host2", { adopt: true }).upFails(args);
  const containers = `/var/lib/berth/${container.name}.container`;
  for (const type of TYPES) {
    const cases: [object, string][] = [
      [{ directory: `${base}/stack/` }, `directory: ${base}/stack on host2 belongs to ${stack.urn}.`],
      [{ directory: `${containers}/store` }, `is inside ${containers}, which belongs to ${container.urn}.`],
      [{ directory: `${base}/deep` }, `holds ${base}/deep/a/b/c/target, which belongs to ${target.urn}.`],
    ];
    await Promise.all(cases.map(async ([args, message]) => expect(await refusal(type, args)).toContain(message)));
  }
  const cases: [string, object, string][] = [
    ["SystemdContainer", { directory: `${base}/link` }, stack.urn],
    ["SystemdContainer", { dataDirectory: `${base}/data/stack`, volumes: ["./db:/db"] }, stack.urn],
    ["SystemdContainer", { dataDirectory: `${base}/data`, volumes: ["./stack:/all"] }, stack.urn],
    ["SystemdContainer", { directory: containers.replace("container", "x"), name: container.name }, container.urn],
    ["SystemdContainer", { directory: `${base}/deep/a/b/c/target`, name: target.name }, target.urn],
    ["SystemdContainer", { unit: { name: stack.name } }, stack.urn],
    ["ComposeStack", { boot: { type: "systemd", name: `${container.name}_container` } }, container.urn],
    ["ComposeStack", { boot: { type: "lsb", name: `${container.name}_container` } }, container.urn],
    [
      "ComposeStack",
      { dataDirectory: `${containers}/data`, services: { app: idle({ volumes: ["./x:/x"] }) } },
      container.urn,
    ],
    ["ComposeStack", { directory: `${base}/data/stack/db/x` }, stack.urn],
    ["SwarmStack", { projectName: stack.name }, stack.urn],
    ["ComposeStack", { directory: "/var/lib/berth/environments.d/x" }, "belongs to test environments"],
    [
      "SystemdContainer",
      { directory: `${base}/own`, dataDirectory: `${base}/own/store`, volumes: ["./x:/x"] },
      "keeps its own files in",
    ],
  ];
  for (const [type, args, owner] of cases)
    expect([args, await refusal(type, args)]).toEqual([args, expect.stringContaining(owner)]);

  const environment = deployment("TestEnvironment", "host2", { services: { app: idle() }, suffix: "" });
  expect(await environment.upFails({ projectName: stack.name })).toContain(`belongs to ${stack.urn}.`);
  await environment.up({ projectName: `${stack.name}-test` });
  expect(await refusal("ComposeStack", { projectName: `${stack.name}-test` })).toContain(
    "belongs to a test environment",
  );
  // A preview says so too, and so does an update that asks for more.
  await expect(resource("SystemdContainer", "host2").preview({ directory: places.directory })).rejects.toThrow(
    stack.urn,
  );
  expect(await container.upFails({ unit: { name: stack.name }, adopt: true })).toContain(stack.urn);
  expect(await contentsOf("host2", `${base}/`)).toBe(before);
});

test("of two resources that one run deploys at the same time, one gets the folder", async () => {
  const dataDirectory = `/home/deploy/${uniqueName()}`;
  const both = ["./db:/db", "./db/inner:/db"].map((mount) =>
    resource("ComposeStack", "deploy@host1", { dataDirectory }, { volumes: [mount] }),
  );
  const run = new RunContext(both[0].folder);
  const results = await Promise.allSettled(both.map((each) => Object.assign(each, { sharedRun: run }).up({})));
  const winner = both[results.findIndex(({ status }) => status === "fulfilled")];
  expect(results.flatMap((result) => (result.status === "rejected" ? [result.reason.message] : []))).toEqual([
    expect.stringContaining(`belongs to ${winner.urn}.`),
  ]);
  const beside = resource("ComposeStack", "deploy@host1", { dataDirectory }, { volumes: ["./other:/db"] });
  await beside.up({});
  expect(await beside.upFails({ services: { app: idle({ volumes: ["./db:/db"] }) } })).toContain(
    `belongs to ${winner.urn}.`,
  );
});

test("two that share a folder already go on, and a destroy spares the other's files, folders and volumes", async () => {
  const [directory, volume] = [`/srv/${uniqueName()}`, uniqueName()];
  const volumes = { shared: { name: volume }, own: {} };
  const service = { volumes: ["./db:/db", "./conf:/conf:ro", "shared:/shared", "own:/own", "/anonymous"] };
  const settings = { directory, removeDataOnDestroy: true };
  const stack = resource("ComposeStack", "host1", { ...settings, volumes }, service, { "conf/a": "1" });
  await stack.up({});
  const anonymous = await on(
    "host1",
    `docker inspect -f '{{range .Mounts}}{{println .Name}}{{end}}' ${stack.name}-app-1 | grep -E '^\\w{64}$'`,
  );
  // As a Berth that did not refuse it has left them.
  const container = resource("SystemdContainer", "host1", {
    ...settings,
    directory: `${directory}-x`,
    volumes: ["./db:/db", `${volume}:/shared`],
    unit: { started: false },
  });
  await container.up({});
  await on(
    "host1",
    `cp -a ${directory}-x/. ${directory}; rm -r ${directory}-x; sed -i 's|${directory}-x|${directory}|g' ${directory}/unit.json /etc/systemd/system/${container.name}_container.service`,
  );
  container.stored = JSON.parse(JSON.stringify(container.stored).replaceAll(`${directory}-x`, directory));
  await on("host1", `docker exec ${stack.name}-app-1 sh -c 'echo row | tee /db/rows /shared/rows'`);

  await container.up({ directory, files: { "/a": "2" } });
  expect((await on("host1", `ls ${directory}/store`)).split("\n")).toHaveLength(2);
  await stack.destroy();
  expect(stack.output).toContain(`${volume} stays, as ${container.urn} has data there.`);
  const left = `cat ${directory}/data/db/rows ${directory}/files/a /var/lib/docker/volumes/${volume}/_data/rows`;
  expect(await on("host1", left)).toBe("row\n2row");
  expect(await on("host1", `docker volume ls -q | grep -e ${stack.name} -e ${anonymous} || :`)).toBe("");
});

describe.each(BOTH_HOSTS)("on %s", (host) => {
  test("a stack whose folder is deleted knows its containers, and recreates those that had mounts there", async () => {
    const name = uniqueName();
    const services = (version = "1") => ({
      db: idle({ volumes: ["/db"] }),
      web: idle({ volumes: ["./conf:/conf:ro"], environment: { version } }),
    });
    const app = deployment("ComposeStack", `deploy@${host}`, { projectName: name, watchSeconds: 0 }, { "conf/a": "1" });
    const ids = () => on(host, `docker inspect -f {{.Id}} ${name}-db-1 ${name}-web-1`).then((text) => text.split("\n"));
    const lose = () => on(host, `rm -r /home/deploy/.local/state/berth/${name}`);
    const read = () => on(host, `docker exec ${name}-web-1 sh -c 'cat /conf/a; echo " $version"'`);
    await app.up({ services: services() });
    const [db, web] = await ids();

    await lose();
    await app.preview({ services: services() });
    expect(app.output).toMatch(/repairs web\nrepairs record.json/);
    await app.up({ services: services() });
    expect([await read(), await ids()]).toEqual(["1 1", [db, expect.not.stringContaining(web)]]);
    expect(await app.preview({ services: services() })).toEqual([]);

    // There is still a revision to go back to.
    await lose();
    await app.refresh();
    expect(Object.keys(app.state.drift).sort()).toEqual(["record.json", "web"]);
    writeFiles(app.folder, { "conf/a": "2" });
    await app.upFails({ services: services("2"), verify: [{ command: "false" }] });
    expect([await read(), (await ids())[0]]).toEqual(["2 1", db]);

    await lose();
    app.stored = undefined;
    expect(await app.upFails({ services: services() })).toMatch(/containers whose record is gone .* Set adopt: true/);
    await app.up({ services: services(), adopt: true });
    expect([await read(), (await ids())[0]]).toEqual(["2 1", db]);
  });

  test("a destroy removes the images that Berth pulled, and a unit whose folder is deleted", async () => {
    const repository = `localhost:5000/${uniqueName()}`;
    await on(
      host,
      `id=$(docker create busybox:1.37)
      for tag in 1 2 3; do docker commit -c "LABEL v=${repository}$tag" $id ${repository}:$tag; docker push ${repository}:$tag; done >/dev/null
      docker rm $id; docker image rm ${repository}:1 ${repository}:2`,
    );
    const stack = resource("ComposeStack", `deploy@${host}`, {}, { image: `${repository}:1` });
    const container = resource("SystemdContainer", host, { image: `${repository}:2` });
    const lost = resource("SystemdContainer", host, { image: `${repository}:3`, files: { "/a": "1" } });
    await Promise.all([stack, container, lost].map((each) => each.up({})));
    const lose = () => on(host, `rm -r /var/lib/berth/${lost.name}.container`);
    await lose();
    await lost.up({});
    expect(await on(host, `docker exec ${lost.name} cat /a; cat /var/lib/berth/${lost.name}.container/files/a`)).toBe(
      "11",
    );
    await lose();
    await Promise.all([stack, container, lost].map((each) => each.destroy()));
    expect(await on(host, `docker image ls --format '{{.Tag}}' ${repository}`)).toBe("3");
    const left = `docker ps -aq -f name=${lost.name}; find /etc/systemd/system -name '${lost.name}*'`;
    expect(await on(host, left)).toBe("");
  });
});
