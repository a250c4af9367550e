import { Deployment } from "../support/deployment";
import { upToCheck } from "../support/dying";
import { until } from "../support/waiting";
import { onKubernetes, onRancher, V1, V2, versions } from "./support";

describe.each([
  ["Rancher", onRancher, "RancherUpgrade"],
  ["Kubernetes", onKubernetes, "KubernetesUpgrade"],
])("%s", (_, start, type) => {
  async function twoRuns() {
    const { app, config, list, running, server } = await start();
    await app.up({ [list]: versions(1) });
    const second = new Deployment(type, config, app.defaults);
    second.stored = structuredClone(app.stored);
    return {
      app,
      second,
      config,
      running,
      server,
      at: (version, extra = {}) => ({ [list]: versions(version), ...extra }),
    };
  }

  test("a second run of the stack is refused by the holder's name, or waits, and another stack is refused", async () => {
    const { app, second, config, running, at } = await twoRuns();
    const first = await upToCheck(app, at(2));
    second.config = { ...config, lockTimeoutSeconds: 0 };
    expect(await second.upFails(at(3))).toMatch(
      /^\w+ in .* is locked by \S+ \(shop\/accept, since .*\), until 20.* Nothing was changed/,
    );
    const other = new Deployment(type, config, app.defaults);
    other.urn = other.urn.replace("accept", "production");
    expect(await other.upFails(at(3))).toMatch(/by another Berth resource or stack .*, from \S+ \(shop\/accept/);
    expect(running()).toEqual(V2);

    second.config = config;
    const waiting = second.up(at(1));
    await until("it to wait", () => second.statuses.some((status) => status.startsWith("waiting: ")));
    expect(await first.pass()).toBe("succeeded");
    await waiting;
    expect([second.output, running()]).toEqual([expect.not.stringContaining("did not complete"), V1]);
  });

  test("a lock ends with its holder's deadlines, or when pendingUpgrade overrules it", async () => {
    for (const isOverruled of [false, true]) {
      const { app, second, config, running, at } = await twoRuns();
      const first = await upToCheck(app, at(2));
      second.config = { ...config, lockTimeoutSeconds: 0 };
      const now = jest.spyOn(Date, "now").mockReturnValue(Date.now() + (isOverruled ? 0 : 241_000));
      await second.up(at(1, isOverruled ? { pendingUpgrade: "rollback" } : {})).finally(() => now.mockRestore());
      expect([second.output, running()]).toEqual([expect.stringContaining("Rolling it back first"), V1]);
      await first.pass();
      expect(running()).toEqual(V1);
    }
  });
});
