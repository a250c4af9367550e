// A Release over both simulators. Compose members need a host, and are in the end-to-end tests.
import { Deployment } from "../support/deployment";
import { cutAfter, FAILING, onKubernetes, onRancher, V1, V2, versions } from "./support";

async function start() {
  const [rancher, kubernetes] = [await onRancher(), await onKubernetes()];
  const app = new Deployment("Release", { ...rancher.config, ...kubernetes.config });
  const onStack = (services, extra = {}) => ({
    rancher: { stack: "shop", watchSeconds: 0, createMissing: true, services },
    ...extra,
  });
  const members = (version, second = version) => ({
    old: onStack(versions(version)),
    new: { kubernetes: { namespace: "shop", watchSeconds: 0, deployments: versions(second) }, after: ["old"] },
  });
  return { rancher, kubernetes, app, onStack, members, running: () => [rancher.running(), kubernetes.running()] };
}

test("members of different kinds finish together, or roll back together", async () => {
  const { app, members, running } = await start();
  await app.up({ members: members(1) });
  const before = app.stored;
  expect(await app.upFails({ members: members(2, "crash") })).toMatch(
    /^The release failed: new: .*CrashLoopBackOff[^]*The rollback succeeded:\n {2}old: the previous revision runs.*\n {2}new: the previous/,
  );
  expect([running(), app.stored]).toEqual([[V1, V1], before]);
  expect(await app.preview({ members: members(2) })).toContain("members.old.rancher.services.api.image");
  expect(app.output).toContain('old: upgrades api\nold:   image: "shop/api:1" => "shop/api:2"');
  await app.up({ members: members(2) });
  await app.refresh();
  expect([running(), await app.preview({ members: members(2) })]).toEqual([[V2, V2], []]);
});

test("a member's own checks gate the members after it", async () => {
  const { app, members, kubernetes, running } = await start();
  const gated = { ...members(2), old: { ...members(2).old, ...FAILING } };
  expect(await app.upFails({ members: gated })).toMatch(/old: verify\[0\][^]*new: not touched/);
  expect([running(), kubernetes.server.writes, app.stored]).toEqual([[V1, V1], [], undefined]);
});

test("one member's failure ends another's wait at once", async () => {
  const { app, members, running } = await start();
  const { old, new: second } = members("unhealthy", "crash");
  const message = await app.upFails({ members: { old, new: { ...second, after: [] } }, timeoutSeconds: 3600 });
  expect([message, running()]).toEqual([expect.stringMatching(/^The release failed: new: /), [V1, V1]]);
});

test("a member added in a failed release goes again, and a dropped one only at the finish", async () => {
  const { app, members, onStack, rancher } = await start();
  const withMail = (version) => ({ ...members(version), mail: onStack({ mail: { image: "mail:1" } }) });
  await app.up({ members: members(1) });
  expect(await app.upFails({ members: withMail(2), ...FAILING })).toContain("mail: what was started is removed");
  expect([rancher.exists("mail"), Object.keys(app.state.members)]).toEqual([false, ["old", "new"]]);

  await app.up({ members: withMail(1) });
  await app.upFails({ members: members(2), ...FAILING });
  await app.up({ members: members(2), finish: "hold" });
  await app.refresh();
  expect([rancher.exists("mail"), await app.preview({ members: members(2), finish: "hold" })]).toEqual([true, []]);
  await app.up({ members: members(2), finish: "rollback" });
  expect([rancher.exists("mail"), rancher.running()]).toEqual([true, V1]);
  await app.up({ members: members(1) });
  expect([rancher.exists("mail"), app.state.retiring]).toEqual([false, undefined]);
});

test("a held member that the program has dropped is rolled back with the others", async () => {
  const { app, members, onStack, rancher, running } = await start();
  await app.up({ members: members(1) });
  await app.up({ members: { ...members(2), mail: onStack({ mail: { image: "mail:1" } }) }, finish: "hold" });
  await app.up({ members: { old: members(1).old }, finish: "rollback" });
  expect([running(), rancher.exists("mail")]).toEqual([[V1, V1], false]);
});

test("a dropped member that cannot be removed is tried again, or forgotten on request", async () => {
  const { app, members, onStack, rancher } = await start();
  const mail = onStack({ mail: { image: "mail:1" } });
  await app.up({ members: { ...members(1), mail } });
  rancher.server.inject({ when: ({ method }) => method === "DELETE", times: Infinity, effect: { status: 403 } });
  expect(await app.upFails({ members: members(2) })).toMatch(
    /release is finished, but a dropped member was not removed: mail: /,
  );
  expect([rancher.running(), app.state.retiring]).toMatchObject([V2, [{ name: "mail" }]]);
  expect(await app.upFails({ members: members(2), forget: ["mial"] })).toContain(
    'forget[0]: "mial" is no member that was deployed. Did you mean "mail"?',
  );
  await app.up({ members: members(2), forget: ["mail"] });
  expect([rancher.exists("mail"), app.state.retiring]).toEqual([true, undefined]);
});

test("a renamed member keeps its services, and a moved one leaves its old place at the finish", async () => {
  const { app, onStack, rancher } = await start();
  const mail = onStack({ mail: { image: "mail:1" } });
  const moved = { rancher: { ...mail.rancher, stack: "post" } };
  await app.up({ members: { mail } });
  await app.upFails({ members: { mail: moved }, ...FAILING });
  expect([rancher.exists("mail"), rancher.server.stack("post")]).toEqual([true, undefined]);
  await app.up({ members: { mail: moved } });
  await app.up({ members: { post: moved } });
  expect([rancher.exists("mail"), rancher.server.running("post/mail")]).toEqual([false, ["mail:1"]]);
  await app.destroy();
  expect(rancher.server.service("post/mail")).toBeUndefined();
});

test("where one rollback fails, state and message say what runs where, and the next up carries on", async () => {
  const { app, members, rancher, running } = await start();
  await app.up({ members: members(1) });
  const isRollbackOfApi = ({ action, name }) => action === "rollback" && name === "api";
  rancher.server.inject({ when: isRollbackOfApi, times: Infinity, effect: { status: 403 } });
  const message = await app.upFails({ members: members(2), ...FAILING });
  expect(/What runs now:(\n .*)*/.exec(message)[0].replace(/ at http[^ ]*/g, "")).toBe(
    [
      "What runs now:",
      "  old:",
      "    api 1a5 shop: upgraded, healthy; running: 2 of shop/api:2",
      "    worker 1a5 shop: shop/worker:1",
      "  new:",
      "    api shop: shop/api:1",
      "    worker shop: shop/worker:1",
    ].join("\n"),
  );
  expect(app.state).toMatchObject({
    phase: "interrupted",
    members: { old: { rancher: { services: versions(2, 1) } } },
  });
  rancher.server.clearFaults();
  await app.upFails({ members: members(3), ...FAILING });
  expect([running(), app.state.phase, app.state.members.old.rancher.services]).toEqual([
    [V1, V1],
    "finished",
    versions(1),
  ]);
});

// Writes 1 to 4 are the upgrades, and 5 to 8 the finishes.
test.each([1, 2, 3, 4, 5, 6, 7])("after a crash at write %i, recovery leaves all old or all new", async (writes) => {
  const { app, members, rancher, kubernetes, running } = await start();
  await app.up({ members: members(1) });
  const stored = app.stored;
  cutAfter(writes, rancher.server, kubernetes.server);
  await app.upFails({ members: members(2) });
  app.stored = stored;
  const isCommitted = [rancher, kubernetes].some(({ server }) =>
    server.writes.some(
      ({ action, body, status }) =>
        status < 300 && (action === "finishupgrade" || (body.length === 2 && !body[1].value.includes("unfinished"))),
    ),
  );
  for (const { server } of [rancher, kubernetes]) server.clearFaults();
  await app.upFails({ members: members(3), ...FAILING });
  const expected = isCommitted ? V2 : V1;
  expect([isCommitted, running()]).toEqual([writes > 4, [expected, expected]]);
  expect(app.state.members.new.kubernetes.deployments).toEqual(versions(isCommitted ? 2 : 1));
});

test("a hold that someone has finished in part goes forward, and is not rolled back in part", async () => {
  const { app, members, rancher, kubernetes, running } = await start();
  await app.up({ members: members(2), finish: "hold" });
  rancher.server.act("shop/api", "finishupgrade");
  expect(await app.upFails({ members: members(2), finish: "rollback" })).toContain("cannot be rolled back whole");
  await app.up({ members: members(2), finish: "finish" });
  expect([running(), rancher.isAtRest("worker"), kubernetes.isAtRest("api")]).toEqual([[V2, V2], true, true]);
});

const refuse = ({ server }, wanted) =>
  server.inject({
    when: ({ action, name }) => action === wanted && name === "api",
    times: Infinity,
    effect: { status: 403 },
  });

test("a committed release whose finish keeps failing is not rolled back in part", async () => {
  const { app, members, rancher, running } = await start();
  refuse(rancher, "finishupgrade");
  await app.upFails({ members: members(2) });
  expect(await app.upFails({ members: members(2), ...FAILING })).toContain(
    "The earlier release could not be completed",
  );
  expect(running()).toEqual([V2, V2]);
});

test("a finished change of scale commits the others", async () => {
  const { app, onStack, rancher } = await start();
  const members = (version) => ({ a: onStack({ api: versions(version).api }), b: onStack({ worker: { scale: 2 } }) });
  refuse(rancher, "finishupgrade");
  await app.upFails({ members: members(2) });
  rancher.server.clearFaults();
  await app.upFails({ members: members(3), ...FAILING });
  expect(rancher.running()).toEqual(["shop/api:2", "shop/api:2", "shop/worker:1", "shop/worker:1"]);
});

test("an upgrade that a failed rollback left live is held, not finished", async () => {
  const { app, onStack, rancher } = await start();
  const args = { members: { a: onStack({ api: versions(2).api }) }, finish: "hold" };
  refuse(rancher, "rollback");
  await app.upFails({ ...args, ...FAILING });
  await app.up(args);
  expect([app.state.phase, rancher.isAtRest("api")]).toEqual(["held", false]);
});

test("a hold is finished to make way only if all of it is healthy, and the next release can be staged", async () => {
  const { app, members, kubernetes, running } = await start();
  await app.up({ members: members(2), finish: "hold" });
  kubernetes.server.inject({ when: ({ path }) => path.includes("dryRun"), effect: { status: 403 } });
  expect(await app.upFails({ members: members(3) })).toContain("Staging failed");
  kubernetes.server.sicken("shop/api:2");
  await kubernetes.server.settled();
  expect(await app.upFails({ members: members(3, 2) })).toContain("The held upgrade cannot be finished: new: api");
  await app.up({ members: members(3, 2), finish: "rollback" });
  expect(running()).toEqual([V1, V1]);
});

test("a member waits for the one before it, also where that does not change", async () => {
  const { app, members, rancher, kubernetes } = await start();
  rancher.server.sicken("shop/api:1");
  await rancher.server.settled();
  expect(await app.upFails({ members: members(1, 2), timeoutSeconds: 3 })).toMatch(/old: api: timed out.*unhealthy/);
  expect(kubernetes.server.writes).toEqual([]);
});

test("destroy removes the members last to first", async () => {
  const { app, onStack, rancher } = await start();
  const service = (name, after = []) => onStack({ [name]: { image: "a:1" } }, { after });
  await app.up({ members: { db: service("db"), web: service("web", ["cache"]), cache: service("cache", ["db"]) } });
  const removed = [];
  rancher.server.inject({ when: ({ method, name }) => method === "DELETE" && !removed.push(name), effect: "hang" });
  await app.destroy();
  expect(removed).toEqual(["web", "cache", "db"]);
});

test("all faults in the members are told at once", async () => {
  const { app, onStack, rancher } = await start();
  const members = {
    a: onStack({ api: {} }, { after: ["b"] }),
    b: onStack({ wroker: { scale: -1 } }, { after: ["a", "cc"] }),
    c: { rancher: { verify: [], finish: "hold" } },
    d: {},
  };
  expect((await app.upFails({ members, verify: [{ tcp: "a:1", on: "host" }] })).split("\n")).toEqual([
    'members.b.after[1]: "cc" is not a member. Did you mean "c"?',
    "members.a.after: makes a cycle: a after b after a. Remove one of these.",
    'verify[0].on: is "host", but no member has a host. Remove it.',
    "members.b.rancher.services.wroker.scale: must be 0 or more.",
    "members.c.rancher.verify: does not belong here. Put it beside rancher.",
    "members.c.rancher.finish: does not belong here. Put it on the Release.",
    "members.d: names nothing to deploy. Give each member one of compose, swarm, container, target, rancher, kubernetes.",
  ]);
  expect(await app.upFails({ members: { a: onStack({ api: {} }), b: onStack({ API: {} }) } })).toMatch(
    /is also deployed by .*::app::[ab]/,
  );
  expect(rancher.server.writes).toEqual([]);
});
