import { connect } from "node:net";
import type { Duplex } from "node:stream";
import { Host, sudoRefused, type Tunnel } from "./host";
import type { Script } from "./script";
import { BOOTSTRAP, runScript, type Result, type RunOptions } from "./shell";

export class LocalHost extends Host {
  readonly name = "this machine";
  readonly isLocal = true;

  constructor(
    private readonly directory: string,
    private readonly sudo = false,
  ) {
    super();
  }

  async attempt(script: Script, options: RunOptions): Promise<Result> {
    const result = await runScript(
      this.sudo ? ["sudo", "-nH", ...BOOTSTRAP] : BOOTSTRAP,
      this.directory,
      script,
      options,
    );
    if (this.sudo && !result.started) throw sudoRefused(this.name, result.stderr);
    return result;
  }

  connect(hostname: string, port: number, signal: AbortSignal): Promise<Duplex> {
    return new Promise((resolve, reject) => {
      const socket = connect({ host: hostname, port, signal }, () => resolve(socket)).on("error", reject);
    });
  }

  forward(_: string, port: number): Promise<Tunnel> {
    return Promise.resolve({ port, close: () => undefined });
  }

  address(): Promise<string> {
    const daemon = process.env.DOCKER_HOST ?? "";
    return Promise.resolve(/^(tcp|ssh):\/\//.test(daemon) ? new URL(daemon).hostname : "localhost");
  }
}
