// The order of steps, against a target that only notes them. End-to-end tests run the real one.
import { LocalHost } from "../../provider/host/local";
import { Release, Unsettled } from "../../provider/release/machine";

const STEPS = [
  "stage",
  "unstage",
  "upgrade",
  "awaitHealth",
  "hold",
  "finish",
  "cleanUp",
  "abandonHeld",
  "rollBack",
  "confirmRollback",
];

async function run({ failing = [], standing = {}, settings = {}, isNew = true }) {
  const calls = [];
  const step = (name) => async () => {
    calls.push(name);
    if (failing.includes(name)) throw new Error(`${name} broke`);
    return isNew;
  };
  const target = {
    ...Object.fromEntries(STEPS.map((name) => [name, step(name)])),
    inspect: async () => ({ held: false, deployed: true, ...standing }),
    assertHealthy: async () => undefined,
    diagnose: async () => "",
  };
  const host = new LocalHost("/");
  const error = await new Release(target, {
    settings: { verify: [], finish: "auto", timeoutSeconds: 60, stageTimeoutSeconds: 60, ...settings },
    hosts: { deployer: host, host },
    report: { status() {}, info() {}, warn() {} },
    signal: new AbortController().signal,
  })
    .run()
    .catch((thrown) => thrown);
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
