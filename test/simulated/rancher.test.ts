// Rancher 1.6 in particular: its traps, and what went wrong for the users of other tools.
import { behindProxy, certificate, startProxy } from "../support/servers";
import { FAILING, onRancher, V1, V2, versions } from "./support";

const API = { services: { api: versions(2).api } };
const actionsOn = (server) => server.writes.map(({ action, method, status }) => `${action ?? method} ${status}`);
const whenUpgraded = (server, act) =>
  server.inject({ when: () => server.service("shop/api").state === "upgraded", effect: { before: act } });

function upgradeByHand(server, image) {
  const launchConfig = { ...server.service("shop/api").launchConfig, imageUuid: `docker:${image}` };
  server.act("shop/api", "upgrade", { inServiceStrategy: { launchConfig } });
}

describe("finding the server and the stack", () => {
  test("the variables stand in for the config, and the URL may name an environment", async () => {
    const { server, app, running } = await onRancher();
    server.addService("shop/api", { image: "other:1", projectId: server.addProject("Other") });
    app.config = {};
    expect(await app.upFails(API)).toMatch(/berth:rancher.url: is missing.*RANCHER_URL/);
    process.env.RANCHER_URL = "rancher.example.com";
    expect(await app.upFails(API)).toMatch(/^RANCHER_URL: is not a URL/);
    process.env.RANCHER_URL = `${server.url}/v1/projects/1a5/`;
    process.env.RANCHER_ACCESS_KEY = server.accountKey.accessKey;
    expect(await app.upFails(API)).toMatch(/secretKey: is missing.*RANCHER_SECRET_KEY/);
    process.env.RANCHER_ENVIRONMENT = "Other";
    process.env.RANCHER_SECRET_KEY = `${server.accountKey.secretKey}\n`;
    await app.up({ services: versions(2) });
    expect(running()).toEqual(V2);
  });

  test("a stack name in two environments is refused until one is named", async () => {
    const { server, app, running } = await onRancher();
    const other = server.addProject("Other");
    server.addService("shop/api", { image: "shop/api:1", projectId: other });
    app.config = { rancher: { url: server.url, ...server.accountKey } };
    expect(await app.upFails(API)).toContain(
      `stack: "shop" is ambiguous: it is in environments Default (1a5), Other (${other})`,
    );
    expect(await app.upFails({ ...API, environment: "Ohter" })).toMatch(/environment: .*There are: Other, Default/);
    await app.up({ ...API, environment: "other" });
    expect([server.running("shop/api", other), running()]).toEqual([["shop/api:2"], V1]);
    expect(await app.preview({ ...API, environment: other })).toEqual([]);
    server.addProject("Other");
    expect(await app.upFails({ ...API, environment: "Other" })).toMatch(/"Other" is ambiguous: .* Give the id/);
  });

  test("an account key finds the one environment with the stack, and an administrator those of others", async () => {
    const { server, app } = await onRancher({ largestPage: 1 });
    const [mine, theirs] = [server.addProject("Mine"), server.addProject("Theirs", { member: false })];
    for (const projectId of [mine, theirs]) server.addService("blog/api", { image: "shop/api:1", projectId });
    app.config = { rancher: { url: server.url, stack: "blog", ...server.accountKey } };
    expect(await app.upFails({ ...API, stack: "blgo" })).toMatch(
      /is in none of the environments.*There are: blog, shop/,
    );
    await app.up({ ...API, stack: undefined });
    app.config = { rancher: { url: server.url, environment: "Theirs", ...server.adminKey } };
    app.stored = undefined;
    await app.up({ ...API, stack: "blog" });
    expect([mine, theirs].flatMap((id) => server.running("blog/api", id))).toEqual(["shop/api:2", "shop/api:2"]);
  });

  test("stacks and services past the first hundred are found, and links to another origin are not followed", async () => {
    const { server, app } = await onRancher({ largestPage: 100, linkOrigin: "http://127.0.0.1:1" });
    for (let index = 0; index < 120; index++) server.addStack(`stack${index}`);
    for (let index = 0; index < 120; index++) server.addService(`last/s${index}`, { image: "a:1" });
    expect(await app.upFails({ ...API, stack: "lats" })).toMatch(
      /stack: "lats" is not in environment Default. The nearest are: last,/,
    );
    await app.up({ stack: "LAST", services: { s119: { image: "a:2" } } });
    expect(server.running("last/s119")).toEqual(["a:2"]);
  });

  test("a private CA is trusted on request only, also through a proxy", async () => {
    const [tls, proxy] = [certificate(), await startProxy()];
    const { app, config, running } = await onRancher({ tls });
    expect(await app.upFails(API)).toMatch(/self-signed certificate. For a private CA, set berth:rancher.ca/);
    config.rancher.ca = "missing.pem";
    expect(await app.upFails(API)).toMatch(/berth:rancher.ca: cannot be read/);
    config.rancher.ca = tls.file;
    await app.up(API);
    config.rancher.ca = tls.cert;
    process.env.HTTPS_PROXY = `me:word@${proxy.address}`;
    const { url } = config.rancher;
    config.rancher.url = behindProxy(url);
    await app.preview(API);
    Object.assign(config.rancher, { url, proxy: `http://a:b@${proxy.address}` });
    await app.up({ services: versions(2) });
    expect([running(), [...proxy.seen]]).toEqual([V2, ["CONNECT me:word", "CONNECT a:b"]]);
  });

  test("plain HTTP goes through HTTP_PROXY, unless it is to loopback, or through the config's", async () => {
    const proxy = await startProxy();
    const { app, config } = await onRancher();
    process.env.http_proxy = `http://${proxy.address}`;
    await app.preview(API);
    expect([...proxy.seen]).toEqual([]);
    config.rancher.url = behindProxy(config.rancher.url);
    await app.preview(API);
    config.rancher.proxy = `http://a:b@${proxy.address}`;
    await app.up(API);
    expect([...proxy.seen]).toEqual(["GET", "GET a:b", "POST a:b"]);
  });

  test("a created stack goes with the last created service, and stays for anyone else's", async () => {
    const { server, app } = await onRancher();
    const args = { stack: "blog", createMissing: true, services: { a: { image: "a:1" }, b: { image: "b:1" } } };
    await app.upFails({ ...args, ...FAILING });
    await server.settled();
    expect(server.stack("blog")).toBeUndefined();
    await app.up(args);
    await app.destroy();
    await server.settled();
    expect(server.stack("blog")).toBeUndefined();
    await app.up(args);
    server.addService("blog/theirs", { image: "c:1" });
    await app.destroy();
    expect([server.service("blog/a"), server.running("blog/theirs")]).toEqual([undefined, ["c:1"]]);
  });

  test("a new stack is asked for once, and a name that a sidekick has is refused in staging", async () => {
    const { server, app } = await onRancher();
    const args = (sidekicks) => ({
      stack: "blog",
      createMissing: true,
      image: "a:1",
      services: { a: { sidekicks }, b: { sidekicks } },
    });
    expect(await app.upFails(args({ log: { image: "log:1" } }))).toMatch(/Staging failed: .: the name log is taken/);
    await app.up(args({}));
    expect(server.writes.filter(({ path }) => path.endsWith("/stacks"))).toHaveLength(1);
  });

  test("a clone of a created service is not Berth's to remove", async () => {
    const { server, app } = await onRancher();
    await app.up({ createMissing: true, services: { mail: { image: "a:1" } } });
    server.addService("shop/clone", {
      image: "a:1",
      launchConfig: { labels: server.service("shop/mail").launchConfig.labels },
    });
    await app.up({ services: { mail: {}, clone: {} } });
    await app.destroy();
    expect([server.service("shop/mail"), server.running("shop/clone")]).toEqual([undefined, ["a:1"]]);
  });
});

describe("what is sent", () => {
  test("settings made elsewhere survive, and sidekicks are addressed by name", async () => {
    const { server, app } = await onRancher();
    const launchConfig = {
      command: ["serve"],
      environment: { THEIRS: "1", BOTH: "old" },
      labels: { theirs: "1" },
      ports: ["8080:80/tcp", "9090:90/tcp", "443/tcp"],
      healthCheck: { port: 80, interval: 5000 },
    };
    const secondaryLaunchConfigs = ["log", "proxy"].map((name) => ({
      name,
      imageUuid: `docker:${name}:1`,
      command: [name],
    }));
    const before = server.addService("shop/web", { image: "web:1", launchConfig, secondaryLaunchConfigs });
    const text = `a "b" $c\n\\ \${d} ü`;
    const web = {
      environment: { BOTH: text },
      ports: ["9090:91", 443],
      healthCheck: { requestLine: "GET / HTTP/1.0" },
    };
    await app.up({ services: { web: { ...web, sidekicks: { proxy: { image: "proxy:2" } } } } });
    const after = server.service("shop/web");
    expect(after.launchConfig).toMatchObject({
      imageUuid: "docker:web:1",
      command: ["serve"],
      environment: { THEIRS: "1", BOTH: text },
      labels: { theirs: "1" },
      healthCheck: { port: 80, interval: 5000, requestLine: "GET / HTTP/1.0" },
    });
    expect(after.launchConfig.ports.sort()).toEqual(
      ["8080:80/tcp", "9090:91/tcp", before.launchConfig.ports.at(-1)].sort(),
    );
    expect(after.secondaryLaunchConfigs).toEqual([
      expect.objectContaining({ imageUuid: "docker:proxy:2", command: ["proxy"] }),
      before.secondaryLaunchConfigs[0],
    ]);

    await app.up({ services: { web: { environment: web.environment } } });
    expect(server.service("shop/web")).toMatchObject({
      secondaryLaunchConfigs: [{}, {}],
      launchConfig: { healthCheck: { port: 80 } },
    });
  });

  test("batchSize, intervalMillis and startFirst are passed on, and a service's own win", async () => {
    const { server, app } = await onRancher();
    const services = { ...versions(2), api: { image: "shop/api:2", batchSize: 2, startFirst: false } };
    await app.up({ services, intervalMillis: 500, startFirst: true });
    expect(["api", "worker"].map((name) => server.service(`shop/${name}`).upgrade.inServiceStrategy)).toMatchObject([
      { batchSize: 2, intervalMillis: 500, startFirst: false },
      { batchSize: 1, intervalMillis: 500, startFirst: true },
    ]);
  });

  test("scale alone restarts nothing, and with an upgrade it is set before", async () => {
    const { server, app } = await onRancher();
    const ids = server.service("shop/api").instanceIds;
    await app.up({ services: { api: { scale: 3 } } });
    expect(server.service("shop/api").instanceIds).toEqual(expect.arrayContaining(ids));
    server.inject({
      when: ({ action }) => action === "upgrade" && server.service("shop/api").state !== "active",
      effect: { status: 403 },
    });
    await app.up({ services: { api: { scale: 1, image: "shop/api:2" } } });
    expect([actionsOn(server), server.running("shop/api")]).toEqual([
      ["PUT 200", "PUT 200", "upgrade 202", "finishupgrade 202"],
      ["shop/api:2"],
    ]);
  });

  test("what Rancher would refuse is refused first, and its explanation is shown where it does", async () => {
    const { server, app } = await onRancher();
    server.addService("shop/fixed", { image: "a:1", retainIp: true });
    server.addService("shop/all", {
      image: "a:1",
      launchConfig: { labels: { "io.rancher.scheduler.global": "true" } },
    });
    const services = {
      fixed: { startFirst: true },
      all: { scale: 5 },
      api: { labels: { "io.rancher.scheduler.global": true } },
      a_b: {},
    };
    expect((await app.upFails({ image: "a:2", createMissing: true, services })).match(/^\S+(?=:)/gm)).toEqual([
      "services.fixed.startFirst",
      "services.all.scale",
      'services.api.labels["io.rancher.scheduler.global"]',
      "services.a_b",
    ]);
    expect(server.writes).toEqual([]);
    await app.up({ image: "a:2", services: { fixed: {}, all: {} } });
    expect(server.running("shop/all")).toEqual(["a:2", "a:2"]);

    server.inject({
      when: ({ action }) => action === "upgrade",
      effect: { before: () => server.update("shop/api", { retainIp: true }) },
    });
    expect(await app.upFails({ ...API, startFirst: true })).toMatch(/status 422 \(InvalidOption: .*retainIp/);
  });

  test("a default registry before the image is no change", async () => {
    const { server, app } = await onRancher({ defaultRegistry: "registry.example.com" });
    await app.up(API);
    await app.up({ services: { api: { ...API.services.api, labels: { a: 1 } } } });
    await app.refresh();
    expect(server.running("shop/api")[0]).toBe("registry.example.com/shop/api:2");
    expect(await app.preview({ services: { api: { ...API.services.api, labels: { a: 1 } } } })).toEqual([]);
  });
});

describe("finish and rollback", () => {
  test("a slow upgrade is verified once it is upgraded, and finished only then", async () => {
    const { server, app } = await onRancher({ tickMilliseconds: 300 });
    const verify = [{ http: `${server.url}/serve/shop/api`, bodyMatches: "^(shop/api:2\\s*){2}$", retry: false }];
    await app.up({ ...API, verify });
    expect(actionsOn(server)).toEqual(["upgrade 202", "finishupgrade 202"]);
  });

  test("a rollback restarts the very containers that ran, and waits for Rancher's record of the upgrade", async () => {
    const { server, app } = await onRancher({ tickMilliseconds: 150 });
    await app.up(API);
    const ids = server.service("shop/api").instanceIds;
    server.inject({ when: ({ action }) => action === "upgrade", effect: { before: () => app.run.cancel() } });
    await app.upFails({ services: { api: { image: "shop/api:3" } } });
    expect(server.service("shop/api")).toMatchObject({
      instanceIds: ids,
      launchConfig: { imageUuid: "docker:shop/api:2" },
    });
  });

  test("where rollback is not offered at the deadline, it cancels and then rolls back", async () => {
    const { server, app, running } = await onRancher({ rollbackFromUpgrading: false });
    const message = await app.upFails({ services: { api: { image: "shop/api:unhealthy" } }, timeoutSeconds: 3 });
    expect(message).toMatch(
      /timed out after 3 s[^]*Containers of api:\s+\S+ \(shop\/api:unhealthy\): running, initializing/,
    );
    expect([actionsOn(server), running()]).toEqual([["upgrade 202", "cancelupgrade 202", "rollback 202"], V1]);
  });

  test("a rollback that hangs is given up, both failures are told, and the next up carries on", async () => {
    const { server, app, running } = await onRancher();
    server.stall("shop/api", "rolling-back");
    const services = { ...versions(2), api: { image: "shop/api:2", scale: 3 } };
    expect(await app.upFails({ services, ...FAILING, settleTimeoutSeconds: 4 })).toMatch(
      /exit code 3[^]*rollback FAILED:\s+api: timed out after 4 s \(settleTimeoutSeconds\): rolling-back[^]*What runs now:\s+api at .*: rolling-back.*running: /,
    );
    expect(app.state).toMatchObject({ phase: "interrupted", open: { api: { phase: "rolling-back" } } });
    server.unstall("shop/api", "rolling-back");
    await app.up({ services: versions(1) });
    expect([running(), app.state.phase]).toEqual([V1, "finished"]);
  });

  test("a finish that hangs is not rolled back", async () => {
    const { server, app, running } = await onRancher();
    server.stall("shop/api", "finishing-upgrade");
    const args = { services: versions(2), settleTimeoutSeconds: 4 };
    expect(await app.upFails(args)).toMatch(/passed its checks, but was not completed: api: timed out/);
    server.unstall("shop/api", "finishing-upgrade");
    await app.up(args);
    expect([running(), actionsOn(server).length]).toEqual([V2, 4]);
  });

  test("a flapping service takes its fix, and a stopped one is stopped again by a rollback", async () => {
    const { server, app } = await onRancher();
    server.addService("shop/flaps", { image: "a:1", state: "updating-active" });
    server.addService("shop/off", { image: "a:1", state: "inactive" });
    await app.upFails({ image: "a:2", services: { off: {} }, ...FAILING });
    expect(server.service("shop/off")).toMatchObject({ state: "inactive", launchConfig: { imageUuid: "docker:a:1" } });
    await app.up({ image: "a:2", services: { flaps: {}, off: {} } });
    expect([...server.running("shop/flaps"), ...server.running("shop/off")]).toEqual(["a:2", "a:2"]);
  });

  test("a load balancer gets its config back too", async () => {
    const { server, app } = await onRancher();
    server.addService("shop/lb", { image: "lb:1", type: "loadBalancerService" });
    await app.upFails({ services: { lb: { image: "lb:2" } }, ...FAILING });
    expect([server.service("shop/lb").launchConfig.imageUuid, server.running("shop/lb")]).toEqual([
      "docker:lb:1",
      ["lb:1"],
    ]);
  });

  test.each([
    [{}, ["shop/api:2", "shop/api:2", "shop/worker:1"]],
    [FAILING, V1],
  ])("after a conflict that saved the config but began nothing, with %j", async (checks, expected) => {
    const { server, app, running } = await onRancher();
    server.inject({ when: ({ action }) => action === "upgrade", effect: "conflict-after-save" });
    await (checks === FAILING ? app.upFails({ ...API, ...checks }) : app.up(API));
    const { state, launchConfig } = server.service("shop/api");
    expect([running(), state, launchConfig.imageUuid]).toEqual([expected, "active", `docker:${expected[0]}`]);
  });
});

describe("other people", () => {
  test("refresh, and a preview without it, see a change made in Rancher", async () => {
    const { server, app, running } = await onRancher();
    const args = { services: { ...versions(2), api: { image: "shop/api:2", scale: 2 } } };
    await app.up(args);
    upgradeByHand(server, "shop/api:hotfix");
    await server.settled();
    server.act("shop/api", "finishupgrade");
    await server.settled();
    server.update("shop/api", { scale: 4 });
    server.act("shop/worker", "deactivate");
    await server.settled();
    expect(await app.preview(args)).toEqual(["services.api.image", "services.api.scale"]);
    expect(app.output).toContain('image: "shop/api:hotfix" => "shop/api:2"\n  scale: 4 => 2');
    await app.refresh();
    expect(app.state).toMatchObject({
      services: { api: { image: "shop/api:hotfix", scale: 4 } },
      drift: { worker: "inactive; running: nothing" },
    });
    await app.up(args);
    expect(running()).toEqual(["shop/api:2", "shop/api:2"]);
    server.remove("shop/worker");
    await app.refresh();
    expect(Object.keys(app.state.services)).toEqual(["api"]);
  });

  test.each([
    ["finish", "shop/api:hotfix"],
    ["rollback", "shop/api:2"],
  ])("an upgrade by hand, which copies our label, is refused, or ended by %s", async (pendingUpgrade, baseline) => {
    const { server, app } = await onRancher();
    await app.up(API);
    upgradeByHand(server, "shop/api:hotfix");
    const args = { services: { api: { image: "shop/api:3" } } };
    expect(await app.upFails(args)).toContain("api has an unfinished upgrade that Berth did not start");
    expect(server.writes).toHaveLength(2);
    await app.upFails({ ...args, pendingUpgrade, ...FAILING });
    expect(server.running("shop/api")).toEqual([baseline, baseline]);
  });

  test("a cancelled upgrade is continued before it is finished, so that no good container is lost", async () => {
    const { server, app } = await onRancher();
    upgradeByHand(server, "shop/api:2");
    server.act("shop/api", "cancelupgrade");
    await server.settled();
    await app.up({ ...API, pendingUpgrade: "finish" });
    expect([actionsOn(server), server.running("shop/api").length]).toEqual([
      ["continueupgrade 202", "finishupgrade 202"],
      2,
    ]);
  });

  test("an upgrade that someone finishes before its checks fail is undone by another upgrade", async () => {
    const { server, app, running } = await onRancher();
    whenUpgraded(server, () => server.act("shop/api", "finishupgrade"));
    const services = { api: { image: "shop/api:2", sidekicks: { log: { image: "log:1" } } } };
    expect(await app.upFails({ services, ...FAILING })).toContain("The rollback succeeded");
    expect([running(), server.service("shop/api").secondaryLaunchConfigs]).toEqual([V1, []]);
  });

  test("someone's upgrade on top of ours fails the release, and is left alone", async () => {
    const { server, app } = await onRancher();
    whenUpgraded(server, async () => {
      server.act("shop/api", "finishupgrade");
      await server.settled();
      upgradeByHand(server, "shop/api:hotfix");
      await server.settled();
    });
    expect(await app.upFails(API)).toMatch(
      /someone else has upgraded it[^]*left as it is[^]*running: 2 of shop\/api:hotfix/,
    );
    expect(actionsOn(server)).toEqual(["upgrade 202"]);
  });

  test("a rollback leaves a scale that someone has set since, and someone's finish is awaited, not overruled", async () => {
    const { server, app } = await onRancher();
    await app.up({ services: { api: { image: "shop/api:2", scale: 3 } }, finish: "hold" });
    for (const act of [
      () => server.act("shop/api", "rollback"),
      () => server.update("shop/api", { scale: 5 }),
      () => upgradeByHand(server, "shop/api:hotfix"),
    ]) {
      act();
      await server.settled();
    }
    server.stall("shop/api", "finishing-upgrade");
    server.act("shop/api", "finishupgrade");
    await app.up({ services: { api: {}, worker: versions(2).worker }, pendingUpgrade: "rollback" });
    expect(server.running("shop/api")).toEqual(Array(5).fill("shop/api:hotfix"));
  });

  test("an image from another registry is drift", async () => {
    const { server, app } = await onRancher();
    await app.up(API);
    upgradeByHand(server, "other.example.com/shop/api:2");
    await server.settled();
    expect(await app.preview(API)).toEqual(["services.api.image"]);
  });

  test("a mark of a newer format is refused", async () => {
    const { server, app } = await onRancher();
    server.addService("shop/new", { image: "a:1", launchConfig: { labels: { "berth.release": '{"format":2}' } } });
    expect(await app.upFails({ services: { new: {} } })).toContain("has format 2, and this Berth reads 1");
  });
});
