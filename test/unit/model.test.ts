// The state machine and the record's transitions against a model, over random members, orders and faults. Only the
// hosts are stand-ins: each is a record, and the version that runs.
import fc from "fast-check";
import { currentOf, standingOf } from "../../provider/common/record";
import { HostedTarget } from "../../provider/hosted/target";
import { Release, RolledBack } from "../../provider/release/machine";
import { ancestorsOf } from "../../provider/release/order";

const HALF = "half-way";
const report = { status() {}, info() {}, warn() {} };

const copy = (value) => value && JSON.parse(JSON.stringify(value));

class Machine {
  record;
  running;
  undo?: { id: string; to: unknown; state?: { isComplete: boolean } };

  /** What the warden does once no one has the lock. */
  expire(isComplete: boolean) {
    if (!this.undo || this.record?.undo !== this.undo.id || this.undo.state?.isComplete) return;
    this.undo.state = { isComplete };
    this.running = isComplete ? this.undo.to : HALF;
  }
}

/** One `pulumi up`. Every call to a host goes through `act`, where its fault may strike. */
class Run {
  private calls = 0;
  private isDead = false;
  private readonly cutOff = new Set<string>();
  readonly cancellation = new AbortController();
  readonly healthy = new Set<string>();
  readonly violations: string[] = [];
  committed?: string;
  hasAbandoned = false;

  constructor(readonly plan) {}

  async act<T>(member: string, effect: () => T): Promise<T> {
    const { fault, delays } = this.plan;
    for (let turn = 0; turn < delays[this.calls % delays.length]; turn++) await undefined;
    const kind = this.calls++ === fault?.at ? fault.kind : undefined;
    if (kind === "cancel") this.cancellation.abort(new Error("cancelled"));
    if (kind === "crash") this.isDead = true;
    if (kind === "outage") this.cutOff.add(member);
    if (this.isDead || this.cutOff.has(member) || kind === "error") throw new Error("fault");
    const result = effect();
    if (kind === "lost answer") throw new Error("fault");
    return result;
  }
}

let ids = 0;

class Member extends HostedTarget<never> {
  site;
  wanted = { claimant: { urn: "urn", id: "id" }, keepRevisions: 1 };

  constructor(
    readonly name: string,
    readonly after: string[],
    readonly machine: Machine,
    readonly run: Run,
    readonly version: unknown,
  ) {
    super();
    const seen = copy(machine.undo);
    this.site = {
      lock: { host: { attempt: async () => undefined } },
      record: copy(machine.record) ?? { format: 1, owner: "urn" },
      isRecorded: machine.record !== undefined,
      get undone() {
        return seen?.id === this.record.undo ? seen?.state : undefined;
      },
      save: async (change) => {
        const record = { ...this.site.record, ...change };
        await this.act(() => {
          machine.record = copy(record);
          if (this.isOwn && change.pending?.phase === "finishing") run.committed = change.held ? "held" : "finished";
          if (change.pending?.abandoned) run.hasAbandoned = true;
        });
        Object.assign(this.site, { record, isRecorded: true });
      },
      arm: ({ to }) => this.act(() => (machine.undo = { id: `${ids++}`, to }).id),
      disarm: () => this.act(() => (machine.undo = undefined)),
    };
  }

  /** It has gone on from recovery to the run's own release. */
  isOwn = false;
  act = <T>(effect: () => T) => this.run.act(this.name, effect);
  inspect = () => this.act(() => standingOf(this.site.record));
  diagnose = async () => "";
  undoOf = async (_, to) => ({ to: to?.version }) as never;
  takeUp = () => this.act(() => undefined);
  beginning = async () => ((this.isOwn = true), {});
  committing = () => ({});
  confirming = () => ({});
  prune = () => this.act(() => undefined);
  tidy = () => this.act(() => ({}));

  stage = () =>
    this.act(() => {
      if (this.version === undefined) throw new Error("nothing to stage");
      const current = currentOf<never>(this.site.record) as { number: number; version: unknown } | undefined;
      const isNew = current?.version !== this.version;
      this.staged = { number: (current?.number ?? 0) + Number(isNew), version: this.version, secrets: [] } as never;
      return isNew;
    });

  async converge(revision, isRollback) {
    const early = this.after.filter((other) => !this.run.healthy.has(other));
    if (this.isOwn && !isRollback && early.length > 0) this.run.violations.push(`${this.name} before ${early}`);
    if (this.machine.running !== revision?.version) await this.act(() => (this.machine.running = HALF));
    await this.act(() => (this.machine.running = revision?.version));
  }

  awaitHealth = () =>
    this.act(() => {
      if (String(this.machine.running).includes("bad")) throw new Error("unhealthy");
      if (this.isOwn) this.run.healthy.add(this.name);
    });

  assertHealthy = this.awaitHealth;

  async forget() {
    await this.act(() => (this.machine.record = undefined));
    this.site.isRecorded = false;
  }
}

class World {
  readonly machines: Machine[];
  /** The model: what every member must run once recovery has been through. */
  finished: unknown[];
  held?: unknown[];
  /** By member: the versions that have passed with all the others. */
  private readonly verified: Set<unknown>[];
  private releases = 0;

  constructor(readonly graph: { name: string; after: string[] }[]) {
    this.machines = graph.map(() => new Machine());
    this.finished = graph.map(() => undefined);
    this.verified = graph.map(() => new Set([undefined]));
  }

  get current() {
    return this.held ?? this.finished;
  }

  get running() {
    return this.machines.map(({ running }) => running);
  }

  private async release(versions: unknown[], finish: string, run: Run) {
    const members = this.graph.map((item, index) => {
      const after = ancestorsOf(item, this.graph);
      const target = new Member(item.name, after, this.machines[index], run, versions[index]);
      return { name: item.name, after, target, report, verify: [], timeoutSeconds: 60, isLeaving: false };
    });
    const settings = { verify: [], finish, timeoutSeconds: 60, stageTimeoutSeconds: 60 };
    return new Release(members, { settings, hosts: {}, report, signal: run.cancellation.signal } as never).run().then(
      () => undefined,
      (error) => error,
    );
  }

  async up(plan) {
    const label = ++this.releases;
    const versions = this.current.map((now, index) => {
      const change = plan.changes[index];
      return change === "same" && now !== undefined ? now : `${change === "bad" ? "bad" : "v"}${label}`;
    });
    const run = new Run(plan);
    const error = await this.release(versions, plan.finish, run);
    expect(run.violations).toEqual([]);
    if (run.hasAbandoned) this.held = undefined;
    if (run.committed) {
      expect([run.healthy.size, versions.join()]).toEqual([this.graph.length, expect.not.stringContaining("bad")]);
      versions.forEach((version, index) => this.verified[index].add(version));
      if (run.committed === "held") this.held = versions;
      else [this.finished, this.held] = [versions, undefined];
    }
    if (!plan.fault && plan.finish !== "rollback" && !versions.join().includes("bad")) expect(error).toBeUndefined();
    if (!error && plan.finish !== "rollback") expect(this.running).toEqual(versions);
    if (!error || error instanceof RolledBack) expect(this.running).toEqual(this.current);
    for (const { record } of this.machines) {
      const numbers = record?.history?.map(({ number }) => number) ?? [];
      expect(numbers).toEqual([...new Set(numbers)]);
    }
  }

  expire(outcomes: string[]) {
    for (const [index, machine] of this.machines.entries()) {
      if (outcomes[index] === "not yet") continue;
      const [before, isAtRest] = [machine.running, !machine.record?.pending];
      machine.expire(outcomes[index] === "complete");
      if (isAtRest) expect(machine.running).toBe(before);
      // Half-way through bringing back what is committed, there is nothing unverified to undo.
      if (outcomes[index] === "complete" && machine.running !== HALF)
        expect(this.verified[index]).toContain(machine.running);
    }
  }

  /** A run that can stage nothing does nothing but recover. */
  async settle() {
    await this.release([], "auto", new Run({ delays: [0] }));
    expect(this.running).toEqual(this.current);
    expect(this.machines.map(({ record }) => record?.pending ?? record?.undo)).toEqual(this.graph.map(() => undefined));
  }
}

const MOST_MEMBERS = 5;
const perMember = <T>(arbitrary: fc.Arbitrary<T>) =>
  fc.array(arbitrary, { minLength: MOST_MEMBERS, maxLength: MOST_MEMBERS });

const graph = fc
  .array(fc.array(fc.nat(), { maxLength: 2 }), { minLength: 1, maxLength: MOST_MEMBERS })
  .map((lists) =>
    lists.map((list, index) => ({ name: `m${index}`, after: index === 0 ? [] : list.map((n) => `m${n % index}`) })),
  );

const fault = fc.record({
  kind: fc.constantFrom("crash", "error", "lost answer", "outage", "cancel"),
  // Where a run has few calls, as a rollback does, and where it has many.
  at: fc.noBias(fc.oneof(fc.nat(15), fc.nat(70))),
});

const command = fc.oneof(
  {
    weight: 5,
    arbitrary: fc.record({
      finish: fc.constantFrom("auto", "auto", "hold", "hold", "rollback", "rollback"),
      changes: perMember(fc.constantFrom("same", "same", ...Array(7).fill("new"), "bad")),
      fault: fc.option(fault, { nil: undefined, freq: 4 }),
      delays: fc.array(fc.nat(30), { minLength: 1, maxLength: 7 }),
    }),
  },
  {
    weight: 2,
    arbitrary: fc.record({ expire: perMember(fc.constantFrom("complete", "complete", "cut short", "not yet")) }),
  },
  { weight: 1, arbitrary: fc.constant({ settle: true }) },
);

test("whatever strikes, recovery leaves all members at the last release that any of them committed", async () => {
  const property = fc.asyncProperty(
    graph,
    fc.array(command, { maxLength: 12, size: "max" }),
    async (members, commands) => {
      const world = new World(members);
      for (const each of commands) {
        if ("expire" in each) world.expire(each.expire);
        else await ("settle" in each ? world.settle() : world.up(each));
      }
      await world.settle();
    },
  );
  await fc.assert(property, {
    numRuns: Number(process.env.PROPERTY_RUNS ?? 500),
    seed: Number(process.env.PROPERTY_SEED ?? 1),
  });
});
