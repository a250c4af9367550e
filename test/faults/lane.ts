// Runs cases one after another on a host that nothing else uses.
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { eventually, hasEnded, until } from "../support/waiting";
import { draw, FAULTS, MATRIX, STEPS, type Case, type Victims } from "./matrix";
import { MixedRig } from "./mixed-rig";
import type { Rig } from "./rig";
import { RollingRig } from "./rolling-rig";

const LANES = 3;
const LONGEST_DELAY_MILLISECONDS = 1200;
const HOSTED = ["compose", "container", "target", "swarm"];

/** Runs an upgrade into the fault, and gives what the CLI said. */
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
    rig.version + 1,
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
    await fault.lift?.(victims);
    return run;
  } finally {
    server.close();
  }
}

async function survive(rig: Rig, [name, step]: Case) {
  const fault = FAULTS[name];
  const [old, next] = [rig.version, rig.version + 1];
  const each = (version: unknown, members: string[]) => Object.fromEntries(members.map((member) => [member, version]));
  const { members } = rig;
  const { code, output } = await runInto(rig, [name, step]);
  let said = output;
  try {
    if (fault.says) expect(output).toMatch(fault.says);
    const isCommitted =
      step === "mid-commit" || step === "clean-up" || /passed its checks|release is complete/.test(output);
    if (fault.cancels && !isCommitted) expect(code).not.toBe(0);
    // In the other cases the next run meets the dead one's lock, and races with the host.
    if (draw(3, name, step, "patience") > 0) {
      const either = expect.stringMatching(`^(${old}|${next})$`);
      const isNew = code === 0 || step === "clean-up";
      const outcome = isNew ? String(next) : isCommitted ? either : String(old);
      const settled = each(outcome, fault.kills ? members.filter((member) => HOSTED.includes(member)) : members);
      await eventually(async () => expect(await rig.running()).toMatchObject(settled), 90);
    }

    // A checkout that never had the change must bring all to rest too.
    rig.version = [old, next][draw(2, name, step, "program")];
    rig.project.moveToAnotherCheckout();
    said += `\nThe next run, of version ${rig.version}:\n`;
    said += await rig.program(rig.version).up();
    const wanted = each(String(rig.version), members);
    await eventually(async () => expect(await rig.running()).toEqual(wanted), /Docker|power/.test(name) ? 60 : 0);
    expect(rig.stored()).toEqual({ versions: wanted, troubles: [] });
    if (rig.hasHost) expect(await rig.data()).toBe("precious\nprecious");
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
        rig = new (shape === "rolling" ? RollingRig : MixedRig)(host, shape);
        await rig.start();
      }
      await survive(rig, [name, step]);
    } catch (error) {
      await drop();
      throw error;
    }
  });
}

export function runLane(lane: number) {
  runCases(
    `host${lane}`,
    MATRIX.filter((_, index) => index % LANES === lane - 1),
  );
}
