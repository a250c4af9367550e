import { spawn } from "node:child_process";
import { Readable, type Writable } from "node:stream";
import type { Script } from "./script";

export interface RunOptions {
  readonly signal: AbortSignal;
  /** Standard input. A script that has some ends when it does; one without is killed when `signal` aborts. */
  readonly input?: Readable | string;
  /** Takes standard output, in place of `Result.stdout`. */
  readonly output?: Writable;
  readonly onStderr?: (text: string) => void;
  /** The script runs a user's command, whose exit code 255 is not SSH's. */
  readonly mayExit255?: boolean;
  /** The script may leave processes behind, so no other may use its shell. */
  readonly isUntidy?: boolean;
}

export interface Result {
  readonly code: number;
  readonly stdout: string;
  readonly stderr: string;
  /** False when the shell never ran: SSH or sudo failed. */
  readonly started: boolean;
}

/** Ends whatever a login script prints. */
export const STARTED = "berth-shell-started\n";
export const KEPT_STDERR_BYTES = 1 << 20;
export const GRACE_MILLISECONDS = 5000;

/** Scripts travel on standard input, as one escaped line, so that no secret is ever a process argument. */
export const BOOTSTRAP = ["sh", "-c", `IFS= read -r s && echo ${STARTED.trim()} && eval "$(printf %b "$s")"`];

/**
 * Moves standard input to descriptor 9, and finds the process group. Under sudo its leader is the parent.
 * Only `kill -NAME -GROUP` works in every shell: BusyBox fails on `--`, and dash needs that after `-s`.
 */
export const PRELUDE = `exec 9<&0 </dev/null
group=$$; kill -0 "-$group" 2>/dev/null || [ -z "\${SUDO_USER-}" ] || group=$PPID
halt_script() { trap '' TERM; kill -TERM "-$group"; sleep 2; kill -KILL "-$group"; }`;

/**
 * Runs `source`, and sets `$status`. Kills the process group if standard input closes meanwhile: on abort, or when the
 * deployer or its connection dies.
 */
export function withLifeline(source: string): string {
  return `(trap '' TERM; read -r _ <&9; halt_script) >/dev/null 2>&1 &
lifeline=$!
(set -e
${source}
) 9<&-
status=$?; kill -s KILL "$lifeline"`;
}

export function asOneLine(source: string): string {
  const escape = (character: string): string => `\\0${character.charCodeAt(0).toString(8).padStart(3, "0")}`;
  return Buffer.from(source)
    .toString("latin1")
    .replace(/[^ -[\]-~]/g, escape);
}

/** Calls `pass` with all that follows the start marker. */
function afterMarker(pass: (chunk: Buffer) => void): (chunk: Buffer) => void {
  let before: Buffer | undefined = Buffer.alloc(0);
  return (chunk) => {
    if (!before) return pass(chunk);
    before = Buffer.concat([before, chunk]);
    const at = before.indexOf(STARTED);
    if (at < 0) return;
    const rest = before.subarray(at + STARTED.length);
    before = undefined;
    pass(rest);
  };
}

/** Runs `script` with `set -e`, through a command that ends in `BOOTSTRAP`. */
export function runScript(
  command: readonly string[],
  cwd: string,
  script: Script,
  options: RunOptions,
): Promise<Result> {
  const { signal, output, onStderr } = options;
  const input = typeof options.input === "string" ? Readable.from([options.input]) : options.input;
  const [program = "", ...args] = command;
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const child = spawn(program, args, { cwd, detached: true });
    const stdout: Buffer[] = [];
    let stderr = "";
    let started = false;
    let failure: Error | undefined;
    let killer: NodeJS.Timeout | undefined;

    const stop = (error: Error): void => {
      failure ??= error;
      input?.unpipe(child.stdin);
      child.stdin.destroy();
      child.stdout.resume();
      killer ??= setTimeout(() => {
        child.kill("SIGKILL");
        child.stdout.destroy();
        child.stderr.destroy();
      }, GRACE_MILLISECONDS);
    };
    const abort = (): void => stop(signal.reason as Error);
    signal.addEventListener("abort", abort);

    output?.on("drain", () => child.stdout.resume());
    child.stdout.on(
      "data",
      afterMarker((chunk) => {
        started = true;
        if (!output) stdout.push(chunk);
        else if (!failure && !output.write(chunk)) child.stdout.pause();
      }),
    );
    child.stderr.setEncoding("utf8").on("data", (text: string) => {
      stderr = (stderr + text).slice(-KEPT_STDERR_BYTES);
      onStderr?.(text);
    });
    child.on("error", (error) => (failure ??= new Error(`Cannot run ${program}: ${error.message}. Is it installed?`)));
    child.on("close", (code) => {
      clearTimeout(killer);
      signal.removeEventListener("abort", abort);
      input?.destroy();
      output?.end();
      if (failure) reject(failure);
      else resolve({ code: code ?? 128, stdout: Buffer.concat(stdout).toString(), stderr, started });
    });

    // A script that fails early stops reading; its exit code tells why.
    child.stdin.on("error", () => undefined);
    const source = input ? `set -e\n${script.source}` : `${PRELUDE}\n${withLifeline(script.source)}; exit "$status"`;
    child.stdin.write(`${asOneLine(source)}\n`);
    input?.on("error", stop).pipe(child.stdin);
  });
}
