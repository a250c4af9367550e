// Runs the test's command on this machine.
import { spawn, spawnSync } from "node:child_process";
import type { Writable } from "node:stream";
import { exitCodeOf, Interrupted } from "../interruption";

const GRACE_MILLISECONDS = 10_000;
/** In a terminal the command has had the same Ctrl-C as we, and may take a second one for "do not clean up". */
const OWN_INTERRUPT_MILLISECONDS = 3000;

export interface LocalCommand {
  readonly words: readonly string[];
  readonly directory: string;
  readonly variables: Record<string, string>;
  /** Takes all output. Default: ours. */
  readonly output?: Writable;
  readonly onError: (message: string) => void;
}

function withDescendants(pid: number): number[] {
  const children = spawnSync("pgrep", ["-P", String(pid)], { encoding: "utf8" }).stdout?.match(/\d+/g) ?? [];
  return [pid, ...children.flatMap((child) => withDescendants(Number(child)))];
}

/** Gives the exit code, as a shell would. Once `signal` aborts, the command is asked to end, and then made to. */
export function runLocally(
  { words, directory, variables, output, onError }: LocalCommand,
  signal: AbortSignal,
): Promise<number> {
  const [program = "", ...args] = words;
  // Only a process in the terminal's own group can read from it. Anywhere else, a group of its own lets us reach its children.
  const detached = output !== undefined || !process.stdin.isTTY;
  const env = { ...process.env, ...variables, PWD: directory };
  const child = spawn(program, args, {
    cwd: directory,
    env,
    detached,
    stdio: output ? ["ignore", "pipe", "pipe"] : "inherit",
  });
  if (output) {
    for (const stream of [child.stdout, child.stderr]) stream?.on("data", (chunk: Buffer) => output.write(chunk));
  }
  const { pid } = child;
  // It ends the group when its input closes: when the command is done, or we are killed.
  const reaper =
    detached && pid
      ? spawn("sh", ["-c", `read -r _; kill -KILL -${pid}`], { detached, stdio: ["pipe", "ignore", "ignore"] })
      : undefined;
  const send = (name: NodeJS.Signals): void => {
    for (const target of pid === undefined ? [] : detached ? [-pid] : withDescendants(pid)) {
      try {
        process.kill(target, name);
      } catch {
        // It has ended.
      }
    }
  };
  const timers: NodeJS.Timeout[] = [];
  const stop = (): void => {
    const name = signal.reason instanceof Interrupted ? signal.reason.signal : "SIGTERM";
    timers.push(setTimeout(send, name === "SIGINT" && !detached ? OWN_INTERRUPT_MILLISECONDS : 0, name));
    timers.push(setTimeout(send, GRACE_MILLISECONDS, "SIGKILL"));
  };
  signal.addEventListener("abort", stop);
  child.on("exit", () => reaper?.stdin?.end());
  return new Promise<number>((resolve) => {
    child.on("close", (code, killer) => resolve(code ?? exitCodeOf(killer ?? "SIGKILL")));
    child.on("error", (error: NodeJS.ErrnoException) => {
      const isMissing = error.code === "ENOENT";
      onError(
        isMissing
          ? `${program} is not on the PATH. Check the command after --.`
          : `${program} cannot be run: ${error.message}`,
      );
      resolve(isMissing ? 127 : 126);
    });
  }).finally(() => {
    signal.removeEventListener("abort", stop);
    timers.forEach(clearTimeout);
  });
}
