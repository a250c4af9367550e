import { inBatches } from "../../provider/release/batches";
import { Deployment } from "../support/deployment";
import { addressOf, BOTH_HOSTS, freePort, get, HOST1, HOST2, hostSpec, isNewest, on } from "../support/hosts";
import { healthcheck, js, Project, web } from "../support/project";
import { eventually } from "../support/waiting";

test.each([
  [undefined, undefined, "a bcdefg"],
  [0, 3, "abc def g"],
  ["30%", "50%", "ab cde fg"],
  ["1%", 9, "a bcdefg"],
])("canary %s and batch %s", (canary, batch, expected) => {
  expect(
    inBatches([..."abcdefg"], canary, batch)
      .map((each) => each.join(""))
      .join(" "),
  ).toBe(expected);
});

test.each([
  [{ canary: 1 }, /^canary: applies only with hosts/],
  [{ host: {}, hosts: [{}] }, /^host: cannot go with hosts/],
  [{ hosts: [{ ssh: "a@web" }, { ssh: "b@web" }] }, /^hosts\[1\]: names a machine for the second time/],
  [{ hosts: [{}], batch: "half" }, /^batch: is neither a count nor a percentage/],
  [{ hosts: [{ ssh: "a" }, { ssh: "b" }], profile: [] }, /^profile: is not a known property[^\n]*$/],
])("%j is refused", async (args, message) => {
  expect(await new Deployment("ComposeStack", {}).upFails(args)).toMatch(message);
});

test("a stack goes from one host to several, in batches that all roll back, and a host comes and goes alone", async () => {
  const [project, port] = [new Project(), freePort()];
  const [first, second] = [hostSpec("deploy@host1"), hostSpec("deploy@host2")];
  const stack = (version: string, args: object) =>
    project.stack({
      host: undefined,
      projectName: undefined,
      watchSeconds: 0,
      services: { web: web(version, port) },
      ...args,
    });
  const served = () => Promise.all([HOST1, HOST2].map((host) => get(port, "/", host).catch(() => "nothing")));
  const idOn = (host: string) => on(host, `docker ps --quiet --filter name=${project.name}`);
  await stack("v1", { host: first }).up();
  const before = await idOn("host1");

  await stack("v1", { hosts: [first, second] }).succeeds("up", "--yes");
  expect([await served(), await idOn("host1")]).toEqual([["v1", "v1"], before]);
  expect(project.state).toMatchObject({
    projectName: `${project.name}-accept-app`,
    endpoints: [{ host: HOST1 }, { host: HOST2 }],
  });

  // The canary passes only while the other host is old, and the other never does.
  const verify = [
    { command: `[ $(hostname) = host1 ] && busybox wget -qO- http://${HOST2}:${port}/ | grep v1`, on: "host" },
  ];
  expect(await stack("v2", { hosts: [first, second], verify }).upFails()).toMatch(
    /@host2: verify\[0\][^]*@host1: the previous revision runs[^]*@host2: the previous/,
  );
  expect(await served()).toEqual(["v1", "v1"]);
  await stack("v1", { hosts: [first, second] }).up("--refresh", "--expect-no-changes");
  expect((await project.berth("status", "--stack=accept")).output).toMatch(/app\/@host1[^]*app\/@host2/);

  // A lock or a write would date the folder.
  const folder = `/home/deploy/.local/state/berth/${project.state.projectName}`;
  const traces = async () => [await idOn("host2"), await on("host2", `stat -c %y ${folder}`)];
  const kept = await traces();
  await stack("v1", { hosts: [second] }).up();
  expect([await served(), await traces()]).toEqual([["nothing", "v1"], kept]);
  await project.destroy();
  expect(await idOn("host2")).toBe("");
});

test("a Release that spans the old and the newest Docker fails on each, and rolls back on both with their data", async () => {
  const [project, port] = [new Project(), freePort()];
  const onBoth = (script: string) => Promise.all(BOTH_HOSTS.map((host) => on(host, script)));
  const stores = await onBoth("docker info --format '{{.DriverStatus}}'");
  expect(stores.map((store) => store.includes("containerd"))).toEqual(BOTH_HOSTS.map(isNewest));

  const release = (version: string, [first, last] = BOTH_HOSTS, change = {}) => {
    const member = (host: string, extra = {}) => ({
      host: hostSpec(`deploy@${host}`),
      ...{ projectName: project.name, watchSeconds: 0, removeDataOnDestroy: true, volumes: { data: {} } },
      services: { web: web(version, port, { volumes: ["data:/data"], ...extra }) },
    });
    const members = { [first]: { compose: member(first) }, [last]: { compose: member(last, change), after: [first] } };
    return project.program(`new berth.Release("both", ${js({ members })});`);
  };
  const served = () => Promise.all(BOTH_HOSTS.map((host) => get(port, "/", addressOf(host))));
  const inWeb = (script: string) => onBoth(`docker exec ${project.name}-web-1 sh -c '${script}'`);
  await release("v1").up();
  await inWeb("echo row >/data/table");

  for (const [first, last] of [BOTH_HOSTS, BOTH_HOSTS.toReversed()]) {
    const output = await release("v2", [first, last], { healthcheck: healthcheck("false") }).upFails();
    expect(output).toMatch(new RegExp(`${last}: web is unhealthy[^]*The rollback succeeded`));
    for (const host of BOTH_HOSTS) expect(output).toMatch(new RegExp(`${host}: (the previous revision|revision 1) `));
    await eventually(async () => expect(await served()).toEqual(["v1", "v1"]));
    expect(await inWeb("cat /data/table")).toEqual(["row", "row"]);
  }
  await release("v3").up();
  await eventually(async () => expect(await served()).toEqual(["v3", "v3"]));
  await project.destroy();
});
