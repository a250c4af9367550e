import { spawn, type ChildProcess } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { lastLines } from "../common/text";

const READY = "berth-connected";
const CONNECT_SECONDS = 45;

function remedyFor(stderr: string): string {
  if (/host key verification failed/i.test(stderr)) return "Check the host's key, and add it to known_hosts.";
  if (/permission denied/i.test(stderr)) return "Check the user in host.ssh, and host.identityFile or your SSH agent.";
  return "Check host.ssh and host.port, and that the machine is up.";
}

export function unreachable(destination: string, stderr: string): Error {
  return new Error(
    `Cannot reach ${destination} over SSH: ${lastLines(stderr, 5) || "the connection closed"}\n${remedyFor(stderr)}`,
  );
}

/** One OpenSSH master connection, which every command to the host shares. It reopens after a cut. */
export class SshConnection {
  private folder?: string;
  private master?: ChildProcess;
  private opening?: Promise<string>;

  constructor(
    private readonly destination: string,
    private readonly options: readonly string[],
  ) {}

  /** Gives the path of the control socket. */
  open(): Promise<string> {
    return (this.opening ??= new Promise((resolve, reject) => {
      this.folder = mkdtempSync(join(tmpdir(), "berth-"));
      const socket = join(this.folder, "ssh");
      const asMaster = ["-S", socket, "-o", "ControlMaster=yes", "-o", "ControlPersist=no"];
      // `cat` ends with our pipe, so the connection cannot outlive this process.
      const args = [...asMaster, ...this.options, "--", this.destination, `echo ${READY}; exec cat`];
      const master = (this.master = spawn("ssh", args, { detached: true }));
      let stdout = "";
      let stderr = "";
      const timer = setTimeout(() => {
        stderr += `\nno login within ${CONNECT_SECONDS} s`;
        master.kill();
      }, CONNECT_SECONDS * 1000);
      master.stderr.on("data", (chunk: Buffer) => (stderr += chunk.toString()));
      master.stdout.on("data", (chunk: Buffer) => {
        if (!(stdout += chunk.toString()).includes(READY)) return;
        clearTimeout(timer);
        resolve(socket);
      });
      master.on("error", (error) => reject(new Error(`Cannot run ssh: ${error.message}. Install the OpenSSH client.`)));
      master.on("close", () => {
        clearTimeout(timer);
        this.close();
        reject(unreachable(this.destination, stderr));
      });
    }));
  }

  close(): void {
    this.master?.kill();
    if (this.folder) rmSync(this.folder, { recursive: true, force: true });
    this.folder = this.master = this.opening = undefined;
  }
}
