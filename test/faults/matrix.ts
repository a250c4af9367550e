// Every fault, at every step of a release. docs/failures.md describes it.
import { createHash } from "node:crypto";
import { cutPower, freeLeakedPorts, on } from "../support/hosts";
import type { MixedRig } from "./mixed-rig";
import type { Rig, Shape } from "./rig";

export const SEED = process.env.FAULT_SEED ?? "1";

/** By the method of each member's target that the trap holds it `before`, or strikes `during`. */
export const STEPS = {
  stage: { before: "stage" },
  upgrade: { before: "upgrade" },
  "mid-upgrade": { during: "upgrade" },
  health: { before: "awaitHealth" },
  verify: { before: "assertHealthy" },
  "mid-commit": { before: "finish", isSplit: true },
  "clean-up": { before: "cleanUp" },
  rollback: { before: "rollBack", failsCheck: true },
  "mid-rollback": { during: "rollBack", failsCheck: true },
};

export interface Victims {
  rig: Rig & Partial<MixedRig>;
  cli: number;
  plugin: number;
}

export interface Fault {
  shape?: Shape;
  /** Default: all. */
  steps?: (keyof typeof STEPS)[];
  /** What the new version asks for. */
  changes?: Record<string, object>;
  strike?(victims: Victims): unknown;
  /** Once the run has ended. */
  lift?(victims: Victims): unknown;
  /** The plugin is told, and carries on to a rollback. */
  cancels?: boolean;
  /** No one is left to roll a server back. */
  kills?: boolean;
  /** The run has no chance to say how it ended. */
  silences?: boolean;
  /** What `berth status` must say of these members while the fault lasts. */
  verdicts?: Record<string, RegExp>;
  /** What the run must have said. */
  says?: RegExp;
}

const takePort = ({ rig }: Victims, member: string, version: number) =>
  on(
    rig.host,
    `systemd-run --quiet --collect --unit=${rig.name}-squatter-${member} busybox httpd -f -p ${rig.portOf(member, version)}
    until ss -Hltn | grep -q :${rig.portOf(member, version)}; do sleep 0.1; done`,
  );
const freePorts = ({ rig }: Victims) => on(rig.host, `systemctl stop '${rig.name}-squatter-*'`);
const clearServers = ({ rig }: Victims) => rig.servers.forEach((server) => server.clearFaults());

function onServers(...faults): Fault {
  const strike = ({ rig }) => rig.servers.forEach((server) => faults.forEach((fault) => server.inject(fault)));
  return { shape: "servers", strike, lift: clearServers };
}

const [always, isWrite] = [() => true, ({ method }) => method !== "GET"];

/** Those that need no particular member. */
const BREAKDOWNS: Record<string, Fault> = {
  "kill -9 of the CLI": {
    cancels: true,
    silences: true,
    strike: ({ cli }) => process.kill(cli, "SIGKILL"),
    lift: ({ rig }) => rig.project.succeeds("cancel", "--yes"),
  },
  "kill -9 of the plugin": { kills: true, silences: true, strike: ({ plugin }) => process.kill(plugin, "SIGKILL") },
  "Ctrl-C": { cancels: true, strike: ({ cli }) => process.kill(cli, "SIGINT") },
  "SSH cut": { strike: ({ rig }) => rig.relay.cut() },
  "network partition": { strike: ({ rig }) => rig.relay.partition(), lift: ({ rig }) => rig.relay.heal() },
  "power cut": { strike: ({ rig }) => cutPower(rig.host), lift: ({ rig }) => freeLeakedPorts(rig.host) },
  "Docker restarted": { strike: ({ rig }) => on(rig.host, "systemctl reset-failed docker; systemctl restart docker") },
};

export const FAULTS: Record<string, Fault> = {
  ...BREAKDOWNS,
  ...Object.fromEntries(
    ["compose", "container"].flatMap((member): [string, Fault][] => [
      [
        `failed pull (${member})`,
        {
          steps: ["stage"],
          changes: { [member]: { image: "localhost:5000/absent:1" } },
          says: /Cannot pull[^]*No running container was touched/,
        },
      ],
      [
        `port taken (${member})`,
        {
          steps: ["upgrade"],
          strike: (victims) => takePort(victims, member, victims.rig.next),
          lift: freePorts,
          says: /address already in use[^]*The rollback succeeded/,
        },
      ],
    ]),
  ),
  "failing rollback": {
    steps: ["rollback"],
    kills: true,
    async strike(victims) {
      for (const member of ["compose", "container"]) await takePort(victims, member, victims.rig.version);
      onServers({ when: isWrite, times: Infinity, effect: { status: 403 } }).strike(victims);
    },
    lift: (victims) => (clearServers(victims), freePorts(victims)),
    says: /The rollback FAILED[^]*What runs now/,
    verdicts: {
      // The host keeps trying.
      compose: /^(rollback failed|rolling back)$/,
      container: /^rollback failed$/,
      target: /^rolled back$/,
      rancher: /^rollback failed$/,
      kubernetes: /^rollback failed$/,
    },
  },
  "disk full": { shape: "small disk", strike: ({ rig }) => rig.fillDisk(), lift: ({ rig }) => rig.freeDisk() },
  "server answers 5xx": onServers(
    { when: isWrite, times: 2, effect: { status: 500 } },
    { when: always, times: 3, effect: { status: 503 } },
  ),
  "server hangs": onServers({ when: always, effect: "hang" }),
  "server drops a response": onServers(
    { when: isWrite, times: 2, effect: "drop-response" },
    { when: always, effect: "drop-response" },
  ),
  ...Object.fromEntries(
    (["rolling", "database"] as const).flatMap((shape) =>
      Object.entries(BREAKDOWNS).map(([name, fault]) => [`${name} (${shape})`, { ...fault, shape }]),
    ),
  ),
};

/** A number below `limit` that follows from the seed and the words. */
export function draw(limit: number, ...words: string[]) {
  return (
    createHash("sha256")
      .update([SEED, ...words].join())
      .digest()
      .readUInt32BE() % limit
  );
}

export type Case = [fault: string, step: keyof typeof STEPS];

export const MATRIX = Object.entries(FAULTS).flatMap(([fault, { steps = Object.keys(STEPS) }]) =>
  steps.map((step) => [fault, step] as Case),
);

/** The cases whose name matches `FAULT_MATCH`, and of those as many as `FAULT_SAMPLE` says, by the seed. */
export function sample() {
  const { FAULT_MATCH = "", FAULT_SAMPLE = Infinity } = process.env;
  const matching = MATRIX.filter(([fault, step]) => RegExp(FAULT_MATCH).test(`${fault} at ${step}`));
  const rank = (each: Case) => draw(2 ** 32, ...each, "sample");
  const chosen = matching.toSorted((a, b) => rank(a) - rank(b)).slice(0, Number(FAULT_SAMPLE));
  if (chosen.length === 0) throw new Error("FAULT_MATCH and FAULT_SAMPLE leave no case. See docs/failures.md.");
  return matching.filter((each) => chosen.includes(each));
}

/** One step for each of these faults, and no step twice while there are others. */
export function selection(faults: string[]) {
  const chosen: Case[] = [];
  for (const fault of faults) {
    const all = MATRIX.filter(([name]) => name === fault);
    const fresh = all.filter(([, step]) => !chosen.some(([, taken]) => taken === step));
    const among = fresh.length > 0 ? fresh : all;
    chosen.push(among[draw(among.length, fault)]);
  }
  return chosen;
}
