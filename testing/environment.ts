import { asList } from "../provider/common/json";
import { BOOKKEEPING, runStep, type Reporter, type Step } from "../provider/common/step";
import { suggestAmong } from "../provider/common/suggest";
import { strictObject, validate } from "../provider/common/validate";
import type { Container } from "../provider/compose/containers";
import type { Endpoint } from "../provider/docker/endpoints";
import { labelledLogs, logsOf } from "../provider/compose/logs";
import { waitsSchema, type Wait as CheckedWait } from "../provider/environment/schema";
import type { Services } from "../provider/environment/services";
import { addressOf } from "../provider/environment/variables";
import { waitFor } from "../provider/environment/waits";
import type { Host } from "../provider/host/host";
import { asData, type ExecOptions, type Wait } from "./options";

// Node before 20.4 lacks it, and so do some of jest's sandboxes.
(Symbol as { asyncDispose: symbol }).asyncDispose ??= Symbol.for("nodejs.asyncDispose");

export interface Address extends Endpoint {
  /** `host:port`. */
  readonly address: string;
  /** `http://host:port`. */
  readonly url: string;
}

export interface ExecResult {
  readonly exitCode: number;
  readonly stdout: string;
  readonly stderr: string;
}

export interface Parts {
  readonly services: Services;
  readonly variables: Record<string, string>;
  readonly local: Host;
  readonly report: Reporter;
  stop(): Promise<void>;
}

/** A stack that is up. Leaving an `await using` block stops it. */
export class TestEnvironment {
  constructor(private readonly parts: Parts) {}

  /** Its Compose project name. */
  get name(): string {
    return this.parts.services.name;
  }

  get endpoints(): readonly Endpoint[] {
    return this.parts.services.endpoints;
  }

  /** What `berth test` gives its command. */
  get variables(): Record<string, string> {
    return { ...this.parts.variables };
  }

  private step<T>(seconds: number, work: (step: Step) => Promise<T>): Promise<T> {
    return runStep({ report: this.parts.report }, { seconds, setting: "timeoutSeconds" }, work);
  }

  /** Where a container's port is. Default: the service's first. */
  endpoint(service: string, port?: number, options: { replica?: number; protocol?: string } = {}): Address {
    const found = this.parts.services.findEndpoint(service, port, options);
    if (found) return { ...found, address: addressOf(found), url: `http://${addressOf(found)}` };
    const wanted = `${service}${options.replica ? `#${options.replica}` : ""}${port ? `:${port}` : ""}`;
    const known = this.endpoints.map(
      (each) => `${each.service}${each.replica > 1 ? `#${each.replica}` : ""}:${each.containerPort}/${each.protocol}`,
    );
    throw new Error(
      `${wanted} is not published. List the port under the service's ports. ${suggestAmong(wanted, known)}`,
    );
  }

  /** Runs a shell line, or a list of words, in the service's container. A failing command is a result, not an error. */
  exec(service: string, command: string | readonly string[], options: ExecOptions = {}): Promise<ExecResult> {
    const { services } = this.parts;
    return this.step(options.timeoutSeconds ?? 600, async (step) => {
      const [container] = (await services.containersOf(service, options.replica ?? 1, step)) as [Container];
      const { Status } = container.State;
      if (Status !== "running") throw new Error(`${service} is ${Status}, so nothing can run in it. See its logs.`);
      const { code, stdout, stderr } = await services.execIn(container, command, options, step.signal);
      return { exitCode: code, stdout, stderr };
    });
  }

  /** What a service has logged. Without one: all, each line behind its container's name. */
  logs(service?: string, { replica, tail }: { replica?: number; tail?: number } = {}): Promise<string> {
    const { services } = this.parts;
    return this.step(BOOKKEEPING.seconds, async (step) => {
      if (service === undefined) {
        return labelledLogs(services.host, await services.containers(step), tail ?? "all", step);
      }
      return (
        await logsOf(services.host, await services.containersOf(service, replica, step), tail ?? "all", step)
      ).join("");
    });
  }

  async waitFor(service: string, wait: Wait | Wait[], { timeoutSeconds = 60 } = {}): Promise<void> {
    const { services, local } = this.parts;
    const waits = asList(validate(strictObject({ wait: waitsSchema }), { wait: asData(wait) })?.wait) as CheckedWait[];
    await this.step(timeoutSeconds, (step) => waitFor(services, service, waits, local, step));
  }

  /** Whether any of its containers runs. */
  async isUp(): Promise<boolean> {
    const containers = await this.step(BOOKKEEPING.seconds, (step) => this.parts.services.containers(step));
    return containers.some(({ State }) => State.Status === "running");
  }

  /** Removes it, unless it is kept, or was started by another process. */
  stop(): Promise<void> {
    return this.parts.stop();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }
}
