// The order of steps, against a target that only notes them. End-to-end tests run the real one.
import { setTimeout as sleep } from "node:timers/promises";
import { LocalHost } from "../../provider/host/local";
import { Release, Unsettled } from "../../provider/release/machine";

const STEPS = [
  "stage",
  "unstage",
  "upgrade",
  "resume",
  "awaitHealth",
  "hold",
  "finish",
  "cleanUp",
  "abandonHeld",
  "rollBack",
  "confirmRollback",
];

const NO_RELEASES = { pending: [], held: [], finished: [] };
const report = { status() {}, info() {}, warn() {} };

function member(name, calls, { failing = [], standing = {}, isNew = true, after = [], isLeaving = false }) {
  const step = (what) => async () => {
    await sleep(1);
    calls.push(name ? `${name}.${what}` : what);
    if (failing.includes(what)) throw new Error(`${what} broke`);
    return isNew;
  };
  const target = {
    ...Object.fromEntries(STEPS.map((what) => [what, step(what)])),
    inspect: async () => ({
      held: false,
      deployed: true,
      ...standing,
      releases: { ...NO_RELEASES, ...standing.releases },
    }),
    prepare: async () => undefined,
    assertHealthy: async () => undefined,
    diagnose: async () => "",
  };
  return { name, target, report, after, verify: [], timeoutSeconds: 60, isLeaving };
}

async function release(members, settings = {}) {
  const calls = [];
  const error = await new Release(
    Object.entries(members).map(([name, situation]) => member(name, calls, situation)),
    {
      settings: { verify: [], finish: "auto", timeoutSeconds: 60, stageTimeoutSeconds: 60, ...settings },
      hosts: { deployer: new LocalHost("/") },
      report,
      signal: new AbortController().signal,
    },
  )
    .run()
    .then(
      () => undefined,
      (thrown) => thrown,
    );
  return { calls, error, only: (pattern) => calls.filter((call) => pattern.test(call)).join(" ") };
}

async function run({ settings, ...situation }) {
  const { calls, error } = await release({ "": situation }, settings);
  return `${calls.join(" ")} => ${error instanceof Unsettled ? "unsettled" : error ? "failed" : "done"}`;
}

const UPGRADE = "stage upgrade awaitHealth";
const ROLLBACK = "rollBack awaitHealth confirmRollback";

test.each([
  [{}, `${UPGRADE} finish cleanUp => done`],
  [{ settings: { finish: "hold" } }, `${UPGRADE} hold cleanUp => done`],
  [{ settings: { finish: "hold" }, isNew: false }, `${UPGRADE} finish cleanUp => done`],
  [{ settings: { finish: "hold" }, isNew: false, standing: { held: true } }, `${UPGRADE} hold cleanUp => done`],
  [{ settings: { finish: "rollback" }, standing: { held: true } }, `abandonHeld ${ROLLBACK} => done`],
  [{ failing: ["stage"] }, "stage unstage => failed"],
  [{ failing: ["upgrade"] }, `stage upgrade ${ROLLBACK} => failed`],
  [{ settings: { verify: [{ command: "false" }] } }, `${UPGRADE} ${ROLLBACK} => failed`],
  [{ failing: ["upgrade", "rollBack"] }, "stage upgrade rollBack => unsettled"],
  [{ failing: ["cleanUp"] }, `${UPGRADE} finish cleanUp => unsettled`],
  [{ standing: { interrupted: "upgrade" } }, `${ROLLBACK} ${UPGRADE} finish cleanUp => done`],
  [{ standing: { interrupted: "finish" } }, `cleanUp ${UPGRADE} finish cleanUp => done`],
  [{ standing: { interrupted: "upgrade" }, failing: ["rollBack", "stage"] }, "rollBack stage unstage => unsettled"],
])("%j", async (situation, expected) => {
  expect(await run(situation)).toBe(expected);
});

const CHAIN = { web: { after: ["api"] }, api: { after: ["db"] }, db: {} };

test("all are staged first, each is upgraded once those before it are healthy, and they roll back in reverse", async () => {
  const { calls, only } = await release(CHAIN, { verify: [{ command: "false" }] });
  expect(calls.slice(0, 3).sort()).toEqual(["api.stage", "db.stage", "web.stage"]);
  expect(calls.slice(3, 9).join(" ")).toBe(
    "db.upgrade db.awaitHealth api.upgrade api.awaitHealth web.upgrade web.awaitHealth",
  );
  expect(only(/rollBack/)).toBe("web.rollBack api.rollBack db.rollBack");
  expect(only(/confirmRollback|finish/)).toBe("db.confirmRollback api.confirmRollback web.confirmRollback");
});

test("members without an order run at the same time", async () => {
  expect((await release({ a: {}, b: {} })).only(/upgrade|awaitHealth/)).toMatch(/^.\.upgrade .\.upgrade/);
});

test("a member whose turn never came is unstaged, and not rolled back", async () => {
  const { only, error } = await release({ ...CHAIN, api: { after: ["db"], failing: ["awaitHealth"] } });
  expect(only(/^web/)).toBe("web.stage web.unstage");
  expect(error.message).toMatch(/^The release failed: api: awaitHealth broke/);
});

test("a rollback that fails does not keep the others from theirs", async () => {
  const { only, error } = await release({ ...CHAIN, web: { after: ["api"], failing: ["upgrade", "rollBack"] } });
  expect(only(/confirmRollback/)).toBe("db.confirmRollback api.confirmRollback");
  expect(error).toBeInstanceOf(Unsettled);
});

test("one member's failed staging leaves all untouched", async () => {
  expect((await release({ a: {}, b: { failing: ["stage"] } })).only(/^(?!.*stage)/)).toBe("");
});

const PENDING = { interrupted: "upgrade", releases: { pending: ["s.2"] } };
const HELD = { held: true, releases: { held: ["s.1"] } };

test.each([
  [PENDING, { releases: { finished: ["old.1"] } }, "a.rollBack a.awaitHealth a.confirmRollback a.stage"],
  [PENDING, { releases: { finished: ["s.2"] } }, "a.resume a.finish a.cleanUp a.stage"],
  [PENDING, { held: true, releases: { held: ["s.2"] } }, "a.resume a.hold a.cleanUp a.stage"],
  [PENDING, HELD, "a.rollBack a.awaitHealth a.confirmRollback a.stage"],
  [HELD, { releases: { finished: ["s.2"] } }, "a.resume a.finish a.cleanUp a.stage"],
  [HELD, { releases: { finished: ["old.1"] } }, "a.stage"],
])("recovery of %j follows a member at %j", async (own, other, expected) => {
  const { only } = await release({ a: { standing: own }, b: { standing: other } });
  expect(only(/^a/).replace(/(?<=a\.stage).*/, "")).toBe(expected);
});

test("a hold that is finished in part is not rolled back in part", async () => {
  const finished = { releases: { finished: ["s.1"] } };
  const { calls, error } = await release({ a: { standing: HELD }, b: { standing: finished } }, { finish: "rollback" });
  expect([calls, error.message]).toEqual([[], expect.stringContaining("cannot be rolled back whole")]);
});
