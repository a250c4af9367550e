import { spawn, type ChildProcess } from "node:child_process";
import { mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { lastLines } from "../common/text";

const READY = "berth-connected";
const CONNECT_SECONDS = 45;
const NO_SSH = 86;
/** Removes the socket's folder when ssh ends, which this process cannot do once it has been killed. */
const TIDY_SSH = `trap : TERM; code=${NO_SSH}; if command -v ssh >/dev/null; then ssh "$@"; code=$?; fi; rm -rf "$0"; exit $code`;
/** A socket's path has room for 103 bytes on macOS. Ours adds 17 to the folder's, and ssh 17 more while it binds. */
const LONGEST_TMPDIR_BYTES = 69;

/** ssh would also expand `%` and `${` in the path, and is run from several folders. */
function folderForSockets(): string {
  const folder = tmpdir();
  return Buffer.byteLength(folder) <= LONGEST_TMPDIR_BYTES && /^\/[^%$]*$/.test(folder) ? folder : "/tmp";
}

function remedyFor(stderr: string): string {
  if (/host key verification failed/i.test(stderr)) return "Check the host's key, and add it to known_hosts.";
  if (/permission denied/i.test(stderr)) return "Check the user in host.ssh, and host.identityFile or your SSH agent.";
  return "Check host.ssh and host.port, and that the machine is up.";
}

/** A command that fails so may or may not have run. */
export class Unreachable extends Error {}

export function unreachable(destination: string, stderr: string): Error {
  return new Unreachable(
    `Cannot reach ${destination} over SSH: ${lastLines(stderr, 5) || "the connection closed"}\n${remedyFor(stderr)}`,
  );
}

/** One OpenSSH master connection, which every command to the host shares. It reopens after a cut. */
export class SshConnection {
  private master?: ChildProcess;
  private opening?: Promise<string>;

  constructor(
    private readonly destination: string,
    private readonly options: readonly string[],
  ) {}

  /** Gives the path of the control socket. */
  open(): Promise<string> {
    return (this.opening ??= new Promise((resolve, reject) => {
      const folder = mkdtempSync(join(folderForSockets(), "berth-"));
      const socket = join(folder, "ssh");
      const asMaster = ["-S", socket, "-o", "ControlMaster=yes", "-o", "ControlPersist=no"];
      // `cat` ends with our pipe, so the connection cannot outlive this process.
      const args = [...asMaster, ...this.options, "--", this.destination, `echo ${READY}; exec cat`];
      const master = (this.master = spawn("sh", ["-c", TIDY_SSH, folder, ...args], { detached: true }));
      let stdout = "";
      let stderr = "";
      const timer = setTimeout(() => {
        stderr += `\nno login within ${CONNECT_SECONDS} s`;
        this.close();
      }, CONNECT_SECONDS * 1000);
      master.stderr.on("data", (chunk: Buffer) => (stderr += chunk.toString()));
      master.stdout.on("data", (chunk: Buffer) => {
        if (!(stdout += chunk.toString()).includes(READY)) return;
        clearTimeout(timer);
        resolve(socket);
      });
      master.on("error", reject).on("close", (code) => {
        clearTimeout(timer);
        if (this.master === master) this.master = this.opening = undefined;
        if (code === NO_SSH) {
          reject(new Error("Cannot run ssh. Install the OpenSSH client."));
        }
        reject(unreachable(this.destination, stderr));
      });
    }));
  }

  close(): void {
    const { pid, exitCode, signalCode } = this.master ?? {};
    this.master = this.opening = undefined;
    if (pid !== undefined && (exitCode ?? signalCode) === null) process.kill(-pid);
  }
}
