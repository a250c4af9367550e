// What RancherUpgrade and KubernetesUpgrade both promise.
import { existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import { UNKNOWN } from "../../provider/common/unknown";
import { Deployment, secret } from "../support/deployment";
import { until } from "../support/waiting";
import { cutAfter, FAILING, onKubernetes, onRancher, V1, V2, versions } from "./support";

describe.each([
  ["Rancher 1.6", onRancher],
  ["Kubernetes", onKubernetes],
])("%s", (_, start) => {
  const isWrite = ({ method, path }) => method !== "GET" && !path.includes("dryRun");

  test("a preview shows live against wanted and writes nothing; up finishes all; a second up changes nothing", async () => {
    const { server, app, list, running, isAtRest } = await start();
    const args = { [list]: { ...versions(2), api: { image: "shop/api:2", environment: { MODE: "fast" } } } };
    await app.preview(args);
    expect(app.output).toContain(
      'upgrades api\n  image: "shop/api:1" => "shop/api:2"\n  environment.MODE: (none) => "fast"',
    );
    expect(server.requests.filter(({ method }) => method !== "GET")).toEqual([]);
    await app.up(args);
    expect([running(), isAtRest("api"), isAtRest("worker")]).toEqual([V2, true, true]);
    expect(app.state).toMatchObject({ format: 1, phase: "finished", [list]: args[list] });
    expect(await app.preview(args)).toEqual([]);
  });

  test("one image goes to many services, and one that has it already is left alone", async () => {
    const { server, app, list, running } = await start();
    await app.up({ image: "shop/api:1", [list]: { api: {}, worker: {} } });
    expect(running()).toEqual(Array(3).fill("shop/api:1"));
    const written = server.writes.length;
    await app.up({ image: "shop/api:1", [list]: { api: {}, worker: {} }, timeoutSeconds: 99 });
    expect(server.writes).toHaveLength(written);
  });

  test("with no services there is nothing to do, and no server is needed", async () => {
    const { server, app } = await start();
    app.config = {};
    await app.up({});
    expect(await app.preview({})).toEqual([]);
    await app.refresh();
    await app.destroy();
    expect(server.requests).toEqual([]);
  });

  test.each([
    ["a check fails", versions(2), FAILING, /verify\[0\] \(`exit 3`\): exit code 3/],
    ["a check cannot even run", versions(2), { verify: [{ command: "no-such-tool" }] }, /exit code 127/],
    [
      "one never turns healthy",
      versions(2, "unhealthy"),
      { timeoutSeconds: 3 },
      /timed out after 3 s \(timeoutSeconds\)/,
    ],
    ["one cannot be pulled", versions(2, "unpullable"), { timeoutSeconds: 3 }, /timed out[^]*unpullable/],
  ])("all roll back when %s, and the change still shows", async (_, wanted, settings, cause) => {
    const { app, list, running, isAtRest } = await start();
    await app.up({ [list]: versions(1) });
    const before = app.stored;
    const args = { [list]: { ...wanted, api: { ...wanted.api, scale: 3 } }, ...settings };
    const message = await app.upFails(args);
    expect(message).toMatch(cause);
    expect(message).toContain("The rollback succeeded: the previous revision runs and is healthy.");
    expect([running(), isAtRest("api"), isAtRest("worker"), app.stored]).toEqual([V1, true, true, before]);
    expect(await app.preview(args)).toContain(`${list}.api.image`);
  });

  test("all roll back when the server refuses one upgrade", async () => {
    const { server, app, list, running } = await start();
    server.inject({ when: (request) => isWrite(request) && request.name === "worker", effect: { status: 403 } });
    expect(await app.upFails({ [list]: versions(2) })).toMatch(/worker: .*status 403[^]*rollback succeeded/);
    expect([running(), app.stored]).toEqual([V1, undefined]);
  });

  test("a service that fails during the checks ends them, and a cancel rolls back", async () => {
    const { server, app, list, running } = await start();
    const during = async (act) => {
      const failure = app.upFails({ [list]: versions(2), verify: [{ command: "touch begun; sleep 600" }] });
      await until("the check", () => existsSync(join(app.folder, "begun")));
      rmSync(join(app.folder, "begun"));
      act();
      return failure;
    };
    expect(await during(() => app.run.cancel())).toMatch(/cancelled[^]*rollback succeeded/);
    expect(await during(() => server.sicken("shop/worker:2"))).toMatch(
      /worker: is no longer healthy[^]*rollback succeeded/,
    );
    expect(running()).toEqual(V1);
  });

  test("a variable that a failed release overrode is the owner's again, even after a rollback that broke off", async () => {
    const { server, app, list } = await start();
    await app.up({ [list]: { api: { environment: { DB: "theirs" } } } });
    app.stored = undefined;
    await app.up({ [list]: { api: versions(1).api } });
    cutAfter(1, server);
    await app.upFails({ [list]: { api: { environment: { DB: "ours" } } } });
    server.clearFaults();
    await app.up({ [list]: { api: versions(1).api } });
    await app.preview({ [list]: { api: { environment: { DB: "next" } } } });
    expect(app.output).toContain('environment.DB: "theirs" => "next"');
    await app.preview({ [list]: { api: { environment: { DB: UNKNOWN } } } });
    expect(app.output).toContain("environment.DB: (known at up)");
  });

  test("a hold whose finish fails its checks stays held, and says so; destroy finishes it, and says so", async () => {
    const { app, list, running, isAtRest } = await start();
    await app.up({ [list]: versions(2), finish: "hold" });
    expect(await app.upFails({ [list]: versions(2), finish: "finish", ...FAILING })).toContain("the held upgrade runs");
    expect(app.state.phase).toBe("held");
    await app.destroy();
    expect([app.output, running(), isAtRest("api")]).toEqual([
      expect.stringContaining("held change is finished"),
      V2,
      true,
    ]);
  });

  test("another server in the config is not taken for the one that holds the release", async () => {
    const [{ app, list }, elsewhere] = [await start(), await start()];
    const args = { createMissing: true, [list]: { api: versions(2).api, mail: { image: "a:1" } } };
    await app.up({ ...args, finish: "hold" });
    app.config = elsewhere.config;
    await expect(app.refresh()).rejects.toThrow(/It was deployed to .* the config now names/);
    await expect(app.destroy()).rejects.toThrow(/It was deployed to .* the config now names/);
    expect(await app.upFails({ ...args, finish: "rollback" })).toContain("finish or roll back api, mail there first");
  });

  test("an unhealthy service takes its fix, and a fix that fails does not wait for the old one's health", async () => {
    const { server, app, list, running } = await start();
    server.sicken("shop/api:1");
    await server.settled();
    expect(await app.upFails({ [list]: versions(2), ...FAILING })).toContain("it was not healthy before either");
    await app.up({ [list]: versions(2) });
    expect(running()).toEqual(V2);
  });

  test("an unknown name lists the near ones, past the first page", async () => {
    const { server, app, list } = await start({ largestPage: 2 });
    const add = (server.addService ?? server.addDeployment).bind(server);
    for (const name of ["b1", "b2", "b3", "b4", "b5", "payments"]) add(`shop/${name}`, { image: "shop/other:1" });
    expect(await app.upFails({ [list]: { paymnets: { image: "a" }, wroker: { image: "a" } } })).toMatch(
      /paymnets: is not in .*shop.* The nearest are: payments, .*createMissing: true.\n.*wroker: .*are: worker,/,
    );
    expect(server.writes).toEqual([]);
    await app.up({ [list]: { payments: { image: "shop/other:2" } } });
    expect(server.running("shop/payments")).toEqual(["shop/other:2"]);
  });

  test("what is missing is created on request, removed if the release fails, and removed once dropped", async () => {
    const { server, app, list, exists, running } = await start();
    const mail = { image: "shop/mail:1", scale: 2, ports: ["25"], sidekicks: { log: { image: "shop/log:1" } } };
    const args = { createMissing: true, [list]: { ...versions(1), mail } };
    await app.upFails({ ...args, ...FAILING });
    expect(exists("mail")).toBe(false);
    await app.up(args);
    expect(server.running("shop/mail")).toEqual(["shop/mail:1", "shop/mail:1"]);
    expect(await app.preview(args)).toEqual([]);

    await app.upFails({ [list]: versions(2), ...FAILING });
    await app.up({ [list]: versions(2), finish: "hold" });
    expect(exists("mail")).toBe(true);
    await app.up({ [list]: { api: versions(2).api }, finish: "finish" });
    expect([exists("mail"), running(), app.state.created]).toEqual([false, V2, undefined]);
  });

  test("destroy removes only what was created, also under an alias", async () => {
    const { app, list, exists, running } = await start();
    await app.up({ createMissing: true, [list]: { ...versions(2), mail: { image: "shop/mail:1" } } });
    app.urn += "-renamed";
    await app.up({ [list]: { ...versions(2), mail: { image: "shop/mail:2" } } });
    await app.destroy();
    expect([exists("mail"), running()]).toEqual([false, V2]);
  });

  test("a dropped variable, label, port, sidekick or health check goes", async () => {
    const { app, list } = await start();
    const extras = {
      environment: { A: 1, B: true },
      labels: { tier: "web" },
      ports: ["8080:80"],
      healthCheck: { port: 80 },
    };
    await app.up({ [list]: { api: { ...extras, sidekicks: { log: { image: "shop/log:1" } } } } });
    const less = { [list]: { api: { environment: { A: 1 } } } };
    await app.preview(less);
    expect(app.output.match(/\S+(?=: removed)/g)).toEqual([
      "environment.B",
      "labels.tier",
      'ports["80/tcp"]',
      "healthCheck",
      "sidekicks.log",
    ]);
    await app.up(less);
    await app.preview({ [list]: { api: { ...extras, sidekicks: { log: { image: "shop/log:1" } } } } });
    expect(app.output.match(/\(none\)/g)).toHaveLength(5);
  });

  test("hold keeps the rollback, which restores the scale too; finish ends it", async () => {
    const { app, list, running, isAtRest, exists } = await start();
    await app.up({ [list]: versions(1) });
    const wanted = { ...versions(2), worker: { scale: 2 }, mail: { image: "shop/mail:1" } };
    const args = (finish) => ({ [list]: wanted, createMissing: true, finish });
    await app.up(args("hold"));
    await app.refresh();
    expect([app.state.phase, isAtRest("api"), await app.preview(args("hold"))]).toEqual(["held", false, []]);
    await app.up(args("rollback"));
    expect([running(), exists("mail"), app.state.phase, app.state[list]]).toEqual([
      V1,
      false,
      "rolled-back",
      versions(1),
    ]);
    expect(await app.preview(args("rollback"))).toEqual([]);

    await app.up(args("hold"));
    await app.up(args("finish"));
    expect([app.state.phase, app.state.open, isAtRest("api"), exists("mail")]).toEqual([
      "finished",
      undefined,
      true,
      true,
    ]);
    await app.up(args("rollback"));
    expect([app.output, exists("mail")]).toEqual([expect.stringContaining("No upgrade is held"), true]);
  });

  test("a held service takes a further change only once the hold is finished", async () => {
    const { app, list, running, isAtRest } = await start();
    await app.up({ [list]: versions(2), finish: "hold" });
    expect(await app.upFails({ [list]: versions(3), finish: "hold" })).toContain(
      'Set finish to "finish" or "rollback" first',
    );
    await app.upFails({ [list]: versions(3, 2), ...FAILING });
    expect([running(), isAtRest("worker"), app.state.phase]).toEqual([V2, true, "finished"]);
  });

  test("another stack's held upgrade is refused, or ended as the policy says", async () => {
    const { app, config, list, running, isAtRest } = await start();
    const other = new Deployment(app.urn.split(/::|:/).at(-2), config, app.defaults);
    other.urn = other.urn.replace("accept", "test");
    await other.up({ [list]: { ...versions(2), mail: { image: "a:1" } }, createMissing: true, finish: "hold" });
    expect(await app.upFails({ [list]: { mail: { image: "a:2" } } })).toContain(
      "mail has an unfinished creation by another",
    );
    const args = { [list]: { api: { environment: { A: "1" } } } };
    await app.preview(args);
    expect(app.output).toContain("`up` will refuse: api has an unfinished upgrade by another Berth resource or stack");
    expect(await app.upFails(args)).toMatch(
      /set pendingUpgrade to "finish" or "rollback".\nNo running container was touched/,
    );
    await app.up({ ...args, pendingUpgrade: "rollback" });
    await app.up({ [list]: { ...args[list], worker: {} }, pendingUpgrade: "finish" });
    expect([running(), isAtRest("worker")]).toEqual([["shop/api:1", "shop/api:1", "shop/worker:2"], true]);
  });

  test.each(["drop-response", "conflict-after", "drop-request", { status: 409 }, { status: 503 }])(
    "after %j on each write, it reads again and applies nothing twice",
    async (effect) => {
      const clean = await start();
      const { server, app, list, running, isAtRest, exists } = await start();
      const faulted = new Set();
      const isFirstTry = (request) => {
        const key = JSON.stringify([
          request.method,
          request.path,
          request.name,
          String(request.body?.[1]?.value).includes("unfinished"),
        ]);
        return isWrite(request) && !faulted.has(key) && Boolean(faulted.add(key));
      };
      server.inject({ when: isFirstTry, times: Infinity, effect });
      const args = { createMissing: true, [list]: { api: { image: "shop/api:2" }, mail: { image: "shop/mail:1" } } };
      for (const each of [clean.app, app]) {
        await each.upFails({ ...args, ...FAILING });
        await each.up(args);
      }
      expect([running(), isAtRest("api"), exists("mail")]).toEqual([clean.running(), true, true]);
      const wasApplied = ["drop-response", "conflict-after"].includes(effect);
      expect(server.writes).toHaveLength(clean.server.writes.length + (wasApplied ? 0 : faulted.size));
    },
  );

  test("reads are retried with backoff, and an outage in the rollout is sat out", async () => {
    const { server, app, list, running } = await start();
    for (const effect of [
      "drop-request",
      { status: 429, retryAfter: 1 },
      { html: "<h1>Bad gateway</h1>", status: 502 },
    ]) {
      server.inject({ when: () => true, effect });
    }
    server.inject({
      when: ({ method }) => method === "GET" && server.writes.length > 0,
      times: 7,
      effect: { status: 503 },
    });
    await app.up({ [list]: { api: versions(2).api } });
    expect(running()).toEqual(["shop/api:2", "shop/api:2", "shop/worker:1"]);
  });

  test("an error or a proxy's 404 in a refresh is an error, never gone", async () => {
    const { server, app, list } = await start();
    await app.up({ [list]: versions(1) });
    server.inject({ when: () => true, effect: { html: "Not here", status: 404 } });
    await expect(app.refresh()).rejects.toThrow(/status 404. The answer is not from .* API. Check berth:\w+.url/);
    server.inject({ when: () => true, effect: { status: 401 } });
    await expect(app.refresh()).rejects.toThrow(/status 401.*Check berth:/);
  });

  test("with the server gone in mid-release, the state says so and the next up carries on", async () => {
    const { server, app, list, running } = await start();
    await app.up({ [list]: versions(1) });
    cutAfter(2, server);
    expect(await app.upFails({ [list]: versions(2) })).toMatch(
      /The rollback FAILED[^]*What runs now:\s+api at .*not known/,
    );
    expect(app.state.phase).toBe("interrupted");
    server.clearFaults();
    await app.up({ [list]: versions(1) });
    expect([running(), app.state.phase, app.state.open]).toEqual([V1, "finished", undefined]);
  });

  test("a secret, and the live value that it replaces, are in no message and encrypted in the state", async () => {
    const { app, list } = await start();
    const withPassword = (value, finish?) => ({ [list]: { api: { environment: { PASSWORD: value } } }, finish });
    await app.up(withPassword("canary-set-by-hand"));
    app.stored = undefined;
    await app.preview(withPassword(secret("canary-one")));
    expect(app.output).toContain('environment.PASSWORD: "[secret]" => "[secret]"');
    const inTheClear = () => JSON.stringify(app.stored).replace(/"value":"[^"]*"/g, "");
    await app.up(withPassword(secret("canary-one")));
    for (const finish of ["hold", "rollback"]) {
      await app.up(withPassword(secret("canary-two"), finish));
      expect(inTheClear()).not.toContain("canary");
    }
    expect(app.state[list].api.environment.PASSWORD).toBe("canary-one");
  });

  test.each([
    [{ api: { imgae: "a" } }, {}, 'api.imgae: is not a known property. Did you mean "image"?'],
    [{ api: { ports: ["80:http"] } }, {}, 'api.ports[0]: is not a port. Write it like "8080:80"'],
    [{ api: { labels: { "berth.release": "x" } } }, {}, "is Berth's own"],
    [
      { api: { healthCheck: {}, sidekicks: { log: { ports: [1] } } } },
      {},
      "sidekicks.log.image: is missing, and this container is new",
    ],
    [{ mail: {} }, { createMissing: true }, "mail.image: is missing"],
    [
      { api: {} },
      { verify: [{ command: "true", on: "host" }] },
      'verify[0].on: is "host", but this resource has no host',
    ],
    [{ api: {} }, { finish: "rollback" }, "has never been deployed"],
  ])("%j with %j is refused before any write", async (services, rest, message) => {
    const { server, app, list } = await start();
    expect(await app.upFails({ [list]: services, ...rest })).toContain(message);
    expect(server.writes).toEqual([]);
  });
});
