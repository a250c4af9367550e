import type { Address, ExecResult, TestEnvironment } from "./environment";
import type { ExecOptions, Wait } from "./options";

export const SERVICE = "container";

/** One container that is up. Leaving an `await using` block removes it. */
export class TestContainer {
  constructor(private readonly environment: TestEnvironment) {}

  /** Its Compose project name. */
  get name(): string {
    return this.environment.name;
  }

  /** Where a port of the container is. Default: its first. */
  endpoint(port?: number, options?: { protocol?: string }): Address {
    return this.environment.endpoint(SERVICE, port, options);
  }

  exec(command: string | readonly string[], options?: ExecOptions): Promise<ExecResult> {
    return this.environment.exec(SERVICE, command, options);
  }

  logs(options?: { tail?: number }): Promise<string> {
    return this.environment.logs(SERVICE, options);
  }

  waitFor(wait: Wait | Wait[], options?: { timeoutSeconds?: number }): Promise<void> {
    return this.environment.waitFor(SERVICE, wait, options);
  }

  stop(): Promise<void> {
    return this.environment.stop();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }
}
