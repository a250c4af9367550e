// Runs cases one after another on a host that nothing else uses.
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { eventually, hasEnded, until } from "../support/waiting";
import { DatabaseRig } from "./database-rig";
import { draw, FAULTS, sample, STEPS, type Case, type Victims } from "./matrix";
import { MixedRig } from "./mixed-rig";
import type { Rig } from "./rig";
import { RollingRig } from "./rolling-rig";
import { agreed, expectSameVerdict, expectTrue, type Statuses } from "./words";

const LANES = 4;
const RIGS = { rolling: RollingRig, database: DatabaseRig };
const LONGEST_DELAY_MILLISECONDS = 1200;
const HOSTED = ["compose", "container", "target", "swarm"];

/** Runs an upgrade into the fault, and gives the run and whom the fault struck. */
async function runInto(rig: Rig, [name, step]: Case) {
  const [fault, { failsCheck, isSplit, ...at }] = [FAULTS[name], STEPS[step] as Record<string, unknown>];
  const { members } = rig;
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const trap = {
    ...at,
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    first: isSplit && members[draw(members.length, name, "first")],
    delay: draw(rig.hasHost ? LONGEST_DELAY_MILLISECONDS : 30, name, step, "delay"),
    awaitsCancel: fault.cancels,
    isElsewhere: true,
  };
  const project = rig.program(
    rig.next,
    { verify: [{ command: String(!failsCheck), timeoutSeconds: 5 }] },
    fault.changes,
  );
  const { env } = project;
  project.env = { ...env, NODE_OPTIONS: `--require ${join(__dirname, "trap.js")}`, TRAP: JSON.stringify(trap) };
  // A program that is served inline would be left waiting for the engine.
  project.isLaunched = Boolean(fault.cancels);
  const run = await project.start("up", "--yes", "--skip-preview");
  Object.assign(project, { env, isLaunched: false });
  try {
    const missed = run.done.then(() => Promise.reject(new Error(`The run never reached the step:\n${run.output}`)));
    const [request, response] = await Promise.race([once(server, "request"), missed]);
    const victims: Victims = { rig, cli: run.child.pid, plugin: Number(request.url.slice(1)) };
    await fault.strike?.(victims);
    response.end();
    await run.done;
    await until("the plugin to end", () => hasEnded(victims.plugin));
    return { run, victims };
  } finally {
    server.close();
  }
}

/** Takes the way out that needs no program. What has passed its checks is completed first, and a server cannot leave that. */
async function rollBack(rig: Rig) {
  const { code, output } = await rig.project.berth("rollback", "all", "--yes", "--stack=accept");
  const isStuck = output.includes("is complete") && output.includes("keeps no finished revision");
  if (code !== 0 && !isStuck) throw new Error(`berth rollback failed:\n${output}`);
  const each = (version: number) => Object.fromEntries(rig.members.map((member) => [member, String(version)]));
  await eventually(async () => expect(await rig.running()).toEqual(each(isStuck ? rig.next : rig.version)), 60);
  const { statuses } = await agreed(rig);
  expect([Object.values(statuses).flatMap(({ wayOut }) => wayOut), rig.stored().troubles]).toEqual([[], []]);
  return output;
}

async function survive(rig: Rig, [name, step]: Case) {
  const fault = FAULTS[name];
  const [data, before] = await Promise.all([rig.beginCase(), agreed(rig)]);
  const { version: old, next, members } = rig;
  const each = (version: unknown, members: string[]) => Object.fromEntries(members.map((member) => [member, version]));
  const { run, victims } = await runInto(rig, [name, step]);
  const { code, output } = run;
  // The host may be at work, and move on between two looks.
  const look = (check: (statuses: Statuses) => unknown = () => undefined) =>
    eventually(async () => {
      const { statuses } = await agreed(rig, before.highest);
      await check(statuses);
      return statuses;
    }, 60) as Promise<Statuses>;
  let said = output;
  try {
    try {
      const verdicts = Object.entries(fault.verdicts ?? {}).map(([member, verdict]) => [
        member,
        { verdict: expect.stringMatching(verdict) },
      ]);
      if (verdicts.length > 0) await look((statuses) => expect(statuses).toMatchObject(Object.fromEntries(verdicts)));
    } finally {
      await fault.lift?.(victims);
    }
    if (fault.says) expect(output).toMatch(fault.says);
    const isCommitted =
      step === "mid-commit" || step === "clean-up" || /passed its checks|release is complete/.test(output);
    if (fault.cancels && !isCommitted) expect(code).not.toBe(0);
    // In the other cases the next run meets the dead one's lock, and races with the host.
    const isPatient = draw(3, name, step, "patience") > 0;
    const resting = !isPatient ? [] : fault.kills ? members.filter((member) => HOSTED.includes(member)) : members;
    const either = expect.stringMatching(`^(${old}|${next})$`);
    const outcome = code === 0 || step === "clean-up" ? String(next) : isCommitted ? either : String(old);
    if (isPatient) await eventually(async () => expect(await rig.running()).toMatchObject(each(outcome, resting)), 90);
    const statuses = await look(async (statuses) => {
      const running = Object.entries(isPatient ? await rig.running() : {});
      expectTrue(
        statuses,
        before.statuses,
        Object.fromEntries(running.filter(([member]) => resting.includes(member))),
        old,
      );
    });
    if (!fault.silences) expectSameVerdict(run, statuses, before.statuses);

    // A checkout that never had the change must bring all to rest too.
    const version = [old, next][draw(2, name, step, "program")];
    const isOpen = Object.values(statuses).some(({ wayOut }) => wayOut.length > 0);
    const isMigrated = rig.migrates && statuses.compose.revision !== before.statuses.compose.revision;
    if (isMigrated ? version === old : isOpen && draw(2, name, step, "way out") === 0) {
      said += `\nberth rollback:\n${await rollBack(rig)}`;
      expect(await rig.data()).toEqual(data);
    }
    rig.version = version;
    rig.project.moveToAnotherCheckout();
    said += `\nThe next run, of version ${rig.version}:\n`;
    said += await rig.program(rig.version).up();
    const wanted = each(String(rig.version), members);
    await eventually(async () => expect(await rig.running()).toEqual(wanted), /Docker|power/.test(name) ? 60 : 0);
    expect(rig.stored()).toEqual({ versions: wanted, troubles: [] });
    expect(await rig.data()).toEqual(data);
    await eventually(async () => expect(await rig.leftovers()).toEqual([]), 5);
  } catch (error) {
    throw new Error(`${error.message}\n\nFrom version ${old}:\n${said}`, { cause: error });
  }
}

export function runCases(host: string, cases: Case[]) {
  let rig: Rig | undefined;
  const drop = async () => {
    await rig?.stop();
    rig = undefined;
  };
  afterAll(drop);
  test.each(cases)("%s at %s", async (name, step) => {
    const { shape = "all" } = FAULTS[name];
    try {
      if (rig?.shape !== shape) {
        await drop();
        rig = new (RIGS[shape] ?? MixedRig)(host, shape);
        await rig.start();
      }
      await survive(rig, [name, step]);
    } catch (error) {
      await drop();
      throw error;
    }
  });
}

/** Old and new hosts take turns, and the seed says which begins. `FAULT_HOSTS` names others than the first four. */
export function runLane(lane: number) {
  const hosts = process.env.FAULT_HOSTS?.split(",") ?? Array.from({ length: LANES }, (_, index) => `host${index + 1}`);
  const first = draw(hosts.length, "lane");
  const cases = sample().filter((_, index) => (first + index) % hosts.length === lane - 1);
  if (cases.length > 0) describe(hosts[lane - 1], () => runCases(hosts[lane - 1], cases));
  else test.todo("The sample has no case for this lane.");
}
