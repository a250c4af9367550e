// Calls a resource as Pulumi's engine does, in this process. It costs milliseconds where the CLI costs seconds, which
// is what lets so many faults and options be tried. End-to-end tests show that the CLI agrees with it.
import { randomUUID } from "node:crypto";
import { PartialFailure } from "../../provider/common/errors";
import { Secrets } from "../../provider/common/secrets";
import { decode, encode } from "../../provider/plugin/values";
import { resourceOf } from "../../provider/resources";
import { RunContext } from "../../provider/resources/run-context";
import { tempFolder } from "./folder";

export const secret = (value: string) => ({
  "4dabf18193072939515e22adb298388d": "1b47061264138c4ac30d75fd1eb44270",
  value,
});

const runs: RunContext[] = [];
const hangUp = () => runs.splice(0).forEach((run) => run.hosts.close());
beforeEach(hangUp);
afterAll(hangUp);

export class Deployment {
  folder = tempFolder();
  private readonly id = randomUUID();
  /** What the last run printed. */
  output = "";
  statuses: string[] = [];
  /** As on the wire, with secrets wrapped. */
  stored?: { inputs: unknown; state: unknown; hasInitError?: boolean };
  run: RunContext;
  /** Set where several resources share a run. */
  sharedRun?: RunContext;
  urn: string;

  constructor(
    type: string,
    public config: Record<string, unknown>,
    readonly defaults = {},
  ) {
    this.urn = `urn:pulumi:accept::shop::berth:index:${type}::app`;
  }

  get state() {
    return decode(this.stored?.state, new Secrets());
  }

  private async begin() {
    const run = (this.run = this.sharedRun ?? new RunContext(this.folder));
    runs.push(run);
    this.output = "";
    this.statuses = [];
    const say = (message: string) => (this.output += `${run.secrets.redact(message)}\n`);
    const report = { status: (message) => this.statuses.push(message), info: say, warn: say };
    await run.configure(this.config, report);
    const operation = () => ({ urn: this.urn, run, secrets: new Secrets(run.secrets), report });
    return { resource: await resourceOf(this.urn), operation };
  }

  async plan(args) {
    const { resource, operation } = await this.begin();
    const checking = operation();
    const old = decode(this.stored, new Secrets(this.run.secrets));
    const news = decode(JSON.parse(JSON.stringify({ ...this.defaults, ...args })), checking.secrets);
    const wire = encode(await resource.check(news, old?.inputs ?? {}, checking), checking.secrets);
    const applying = operation();
    const inputs = decode(wire, applying.secrets);
    const difference = old && (await resource.diff(inputs, old.state, [], { ...operation(), id: this.id }));
    const isDue = !old || old.hasInitError || difference.changes.length > 0;
    return { resource, applying, wire, inputs, state: old?.state, difference, isDue };
  }

  /** Gives the paths that differ. */
  async preview(args) {
    const { resource, applying, inputs, state, difference, isDue } = await this.plan(args);
    if (isDue) await resource.preview(inputs, state, applying);
    return [...new Set(difference?.changes.map(({ path }) => path.join(".")))];
  }

  async up(args) {
    const { resource, applying, wire, inputs, state, difference, isDue } = await this.plan(args);
    if (difference?.replacedBy?.length) throw new Error(`replaced by ${difference.replacedBy}`);
    if (!isDue) return void (this.stored.inputs = wire);
    try {
      this.stored = {
        inputs: wire,
        state: encode(await resource.apply({ id: this.id, inputs, state }, applying), applying.secrets),
      };
    } catch (error) {
      if (error instanceof PartialFailure) {
        decode(this.stored?.state, applying.secrets);
        this.stored = {
          inputs: this.stored?.inputs ?? wire,
          state: encode(error.state, applying.secrets),
          hasInitError: true,
        };
      }
      throw error;
    }
  }

  async upFails(args): Promise<string> {
    const error = await this.up(args).then(
      () => undefined,
      (thrown) => thrown,
    );
    if (!error) throw new Error(`up should have failed:\n${this.output}`);
    return this.run.secrets.redact(error.message);
  }

  private async withStored(method: "read" | "remove") {
    const { resource, operation } = await this.begin();
    const call = operation();
    const { inputs, state } = decode(this.stored, call.secrets);
    return encode(await resource[method]({ id: this.id, inputs, state }, call), call.secrets);
  }

  async refresh() {
    const state = await this.withStored("read");
    this.stored = state ? { inputs: this.stored.inputs, state } : undefined;
  }

  async destroy() {
    await this.withStored("remove");
    this.stored = undefined;
  }
}
