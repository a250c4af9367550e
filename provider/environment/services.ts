// The services of an environment that is up, for whichever process asks.
import { randomBytes } from "node:crypto";
import type { Writable } from "node:stream";
import { BOOKKEEPING, runStep, type Step } from "../common/step";
import { suggest } from "../common/suggest";
import { compose } from "../compose/cli";
import { listContainers, type Container } from "../compose/containers";
import type { Endpoint } from "../docker/endpoints";
import type { Host } from "../host/host";
import { sequence, sh } from "../host/script";
import type { Result } from "../host/shell";

export interface Execution {
  readonly replica?: number;
  readonly user?: string;
  readonly workdir?: string;
  readonly env?: Record<string, string>;
  readonly input?: string;
  /** Take the output as it comes. */
  readonly output?: Writable;
  readonly onStderr?: (text: string) => void;
}

export function wordsOf(command: string | readonly string[]): string[] {
  return typeof command === "string" ? ["sh", "-c", command] : [...command];
}

export class Services {
  constructor(
    readonly host: Host,
    readonly name: string,
    readonly directory: string,
    /** As this machine reaches them, each service's first port first. */
    readonly endpoints: readonly Endpoint[],
  ) {}

  findEndpoint(
    service: string,
    port?: number,
    { replica = 1, protocol }: { replica?: number; protocol?: string } = {},
  ): Endpoint | undefined {
    return this.endpoints.find(
      (each) =>
        each.service === service &&
        each.replica === replica &&
        each.containerPort === (port ?? each.containerPort) &&
        each.protocol === (protocol ?? each.protocol),
    );
  }

  containers(step: Step): Promise<Container[]> {
    return listContainers(this.host, this.name, step);
  }

  /** All replicas, or one. */
  async containersOf(service: string, replica: number | undefined, step: Step): Promise<Container[]> {
    const all = await this.containers(step);
    const own = all.filter((container) => container.service === service);
    const found = own.filter((container) => container.replica === (replica ?? container.replica));
    if (found.length > 0) return found;
    if (own.length > 0) throw new Error(`${service} has no replica ${replica}. They count from 1 to ${own.length}.`);
    throw new Error(
      `${this.name} runs no service "${service}". ${suggest(service, [...new Set(all.map((each) => each.service))])}`,
    );
  }

  private static optionsOf({ user, workdir, env = {} }: Execution): string[] {
    return [
      ...(user === undefined ? [] : [`--user=${user}`]),
      ...(workdir === undefined ? [] : [`--workdir=${workdir}`]),
      ...Object.entries(env).map(([name, value]) => `--env=${name}=${value}`),
    ];
  }

  execIn(
    { Id }: Container,
    command: string | readonly string[],
    execution: Execution,
    signal: AbortSignal,
  ): Promise<Result> {
    const { input, output, onStderr } = execution;
    const options = [...Services.optionsOf(execution), ...(input === undefined ? [] : ["--interactive"])];
    const script = sh`docker exec ${options} ${Id} ${wordsOf(command)}`;
    return this.host.attempt(script, { signal, input, output, onStderr, mayExit255: true });
  }

  /** In the service's container if one runs, and else in a new one of that service. */
  async runIn(service: string, command: string | readonly string[], execution: Execution, step: Step): Promise<Result> {
    const running = (await this.containers(step)).find(
      (each) => each.service === service && each.State.Status === "running",
    );
    const name = `${this.name}-run-${randomBytes(4).toString("hex")}`;
    const run = [
      "run",
      "--rm",
      `--name=${name}`,
      "--no-deps",
      "--no-TTY",
      "--interactive=false",
      ...Services.optionsOf(execution),
      service,
      ...wordsOf(command),
    ];
    const script = sequence([
      sh`cd ${this.directory}; . ./secrets.sh`,
      compose(["--progress=quiet", "--file=compose.yaml", ...run]),
    ]);
    const { output, onStderr } = execution;
    try {
      return await (running
        ? this.execIn(running, command, execution, step.signal)
        : this.host.attempt(script, { signal: step.signal, output, onStderr, mayExit255: true }));
    } catch (error) {
      // The end of Docker's client does not end the command, which would go on in an environment that is kept.
      const end = running ? sh`docker restart -t 0 ${running.Id}` : sh`docker rm --force --volumes ${name}`;
      await runStep({ report: step.report }, BOOKKEEPING, (own) => this.host.attempt(end, own)).catch(() => undefined);
      throw error;
    }
  }
}
