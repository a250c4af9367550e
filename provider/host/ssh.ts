import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { createServer, type AddressInfo } from "node:net";
import { Duplex } from "node:stream";
import { promisify } from "node:util";
import { messageOf } from "../common/errors";
import { Limiter } from "../common/limiter";
import { onDisk } from "../common/project";
import { lines } from "../common/text";
import { Host, sudoRefused, type Tunnel } from "./host";
import type { HostSpec } from "./schema";
import { quote, type Script } from "./script";
import { BOOTSTRAP, runScript, type Result, type RunOptions } from "./shell";
import { SshConnection, unreachable } from "./ssh-connection";
import { canShareShell, StandingShell } from "./standing-shell";

/** sshd allows ten sessions on a connection by default, and the master takes one. */
const SESSIONS = 8;
/** Then a command gets a connection of its own: long builds must not hold up another stack's rollback. */
const SESSION_WAIT_MILLISECONDS = 5000;
const SSH_FAILED = 255;
const SETTINGS = [
  "BatchMode=yes",
  "ConnectTimeout=15",
  "ServerAliveInterval=10",
  "ServerAliveCountMax=3",
  "RemoteCommand=none",
  "RequestTTY=no",
  "ClearAllForwardings=yes",
];

async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

export class SshHost extends Host {
  readonly isLocal = false;
  private readonly options: string[];
  private readonly connection: SshConnection;
  private readonly sessions = new Limiter(SESSIONS);
  private idleShells: StandingShell[] = [];
  private isInUse = false;
  private knownAddress?: Promise<string>;

  constructor(
    readonly name: string,
    private readonly spec: HostSpec,
    private readonly directory: string,
  ) {
    super();
    this.options = [
      ...SETTINGS.flatMap((setting) => ["-o", setting]),
      ...(spec.port === undefined ? [] : ["-p", String(spec.port)]),
      ...(spec.identityFile === undefined ? [] : ["-i", onDisk(spec.identityFile, directory)]),
      ...(spec.sshConfig === undefined ? [] : ["-F", onDisk(spec.sshConfig, directory)]),
    ];
    this.connection = new SshConnection(name, this.options);
  }

  private async sharedOptions(): Promise<string[]> {
    return ["-S", await this.connection.open(), "-o", "ControlMaster=no", ...this.options];
  }

  override prepare(): void {
    if (this.isInUse) return;
    this.isInUse = true;
    this.sharedOptions().then(
      (options) => this.idleShells.push(new StandingShell(this.commandWith(options), this.directory)),
      () => undefined,
    );
  }

  attempt(script: Script, options: RunOptions): Promise<Result> {
    this.isInUse = true;
    return this.sessions.run(() => this.attemptShared(script, options), {
      afterMilliseconds: SESSION_WAIT_MILLISECONDS,
      task: () => this.attemptAlone(["-S", "none", ...this.options], script, options),
    });
  }

  private async attemptShared(script: Script, options: RunOptions): Promise<Result> {
    const sshOptions = await this.sharedOptions();
    this.idleShells = this.idleShells.filter(({ isOpen }) => isOpen);
    if (!canShareShell(options)) {
      if (this.idleShells.length > this.sessions.free) await this.idleShells.pop()?.close();
      return this.attemptAlone(sshOptions, script, options);
    }
    options.signal.throwIfAborted();
    const shell = this.idleShells.pop() ?? new StandingShell(this.commandWith(sshOptions), this.directory);
    const { isComplete, ...result } = await shell.run(script, options);
    if (!isComplete) throw this.failureOf(result);
    this.idleShells.push(shell);
    return result;
  }

  private async attemptAlone(sshOptions: readonly string[], script: Script, options: RunOptions): Promise<Result> {
    const result = await runScript(this.commandWith(sshOptions), this.directory, script, options);
    if ((result.code === SSH_FAILED && !options.mayExit255) || !result.started) throw this.failureOf(result);
    return result;
  }

  private commandWith(sshOptions: readonly string[]): string[] {
    const remote = `exec ${this.spec.sudo ? "sudo -nH " : ""}${BOOTSTRAP.map(quote).join(" ")}`;
    return ["ssh", ...sshOptions, "--", this.name, remote];
  }

  private failureOf({ code, started, stderr }: Result): Error {
    const isSudo = code !== SSH_FAILED && !started && this.spec.sudo;
    return isSudo ? sudoRefused(this.name, stderr) : unreachable(this.name, stderr);
  }

  /** Tunnels through SSH, so that the host needs no curl or netcat. */
  async connect(hostname: string, port: number, signal: AbortSignal): Promise<Duplex> {
    const args = [...(await this.sharedOptions()), "-v", "-W", `[${hostname}]:${port}`, "--", this.name];
    const child = spawn("ssh", args, { signal, detached: true });
    return new Promise((resolve, reject) => {
      let log = "";
      child.stderr.on("data", function watch(chunk: Buffer): void {
        // The verbose log is the only sign that the far end has accepted the connection.
        if (!/master session id/.test((log += chunk.toString()))) return;
        child.stderr.off("data", watch).resume();
        resolve(Duplex.from({ readable: child.stdout, writable: child.stdin }).on("close", () => child.kill()));
      });
      child.on("error", reject).on("close", () => {
        const said = lines(log).findLast((line) => !/^(debug\d|OpenSSH)/.test(line)) ?? "";
        const refused = `${this.name} cannot connect to ${hostname}:${port}, or its sshd forbids TCP forwarding`;
        reject(new Error(said.includes("refused by peer") ? refused : `${refused}: ${said.trim()}`));
      });
    });
  }

  /** The shared connection listens, so the tunnel works while this process is busy. */
  async forward(hostname: string, port: number, signal: AbortSignal): Promise<Tunnel> {
    const socket = await this.connection.open();
    for (let attempt = 1; ; attempt++) {
      const local = await freePort();
      // Without the config, whose own forwardings would be asked for too.
      const control = (verb: string, options = {}): Promise<unknown> =>
        promisify(execFile)(
          "ssh",
          [
            "-F",
            "/dev/null",
            "-S",
            socket,
            "-O",
            verb,
            "-L",
            `127.0.0.1:${local}:[${hostname}]:${port}`,
            "--",
            this.name,
          ],
          options,
        );
      try {
        await control("forward", { signal });
        return { port: local, close: () => control("cancel", { timeout: 10_000 }).catch(() => undefined) };
      } catch (error) {
        if (attempt === 3 || signal.aborted) throw unreachable(this.name, messageOf(error));
      }
    }
  }

  address(): Promise<string> {
    return (this.knownAddress ??= this.lookUpAddress());
  }

  private async lookUpAddress(): Promise<string> {
    const { stdout } = await promisify(execFile)("ssh", [...this.options, "-G", "--", this.name], { timeout: 30_000 });
    return /^hostname (.+)$/m.exec(stdout)?.[1] ?? this.name.replace(/^.*@/, "");
  }

  close(): void {
    for (const shell of this.idleShells.splice(0)) void shell.close();
    this.connection.close();
  }
}
