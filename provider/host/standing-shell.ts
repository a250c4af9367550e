// A shell that runs one script after another. Over SSH each then costs one round trip, and no new process or login.
import { spawn, type ChildProcessWithoutNullStreams } from "node:child_process";
import { randomBytes } from "node:crypto";
import { sh, type Script } from "./script";
import { asOneLine, GRACE_MILLISECONDS, KEPT_STDERR_BYTES, PRELUDE, STARTED, withLifeline } from "./shell";
import type { Result, RunOptions } from "./shell";

/** `printf %b` stops there. A line that lacks it was cut short, and is not run. */
const LINE_END = "\\c";

function loop(mark: string): string {
  return `${PRELUDE}
while line=$(head -n 1 <&9) && case $line in *'${LINE_END}') ;; *) false ;; esac; do
  ${withLifeline('eval "$(printf %b "$line")"')}
  wait "$lifeline" 2>/dev/null
  printf '${mark}%s.' "$status"; printf ${mark} >&2
done`;
}

export function canShareShell({ input, output, onStderr, isUntidy }: RunOptions): boolean {
  const hasPlainInput = input === undefined || (typeof input === "string" && !input.includes("\0"));
  return hasPlainInput && !output && !onStderr && !isUntidy;
}

export class StandingShell {
  isOpen = true;
  readonly closed: Promise<number>;
  private readonly child: ChildProcessWithoutNullStreams;
  private readonly mark = `berth-${randomBytes(12).toString("hex")}`;
  private stdout = "";
  private stderr = "";
  private hasStarted = false;
  private onOutput?: () => void;

  /** `command` ends in `BOOTSTRAP`. */
  constructor([program = "", ...args]: readonly string[], cwd: string) {
    const child = (this.child = spawn(program, args, { cwd, detached: true }));
    child.stdout.setEncoding("utf8").on("data", (text: string) => {
      this.stdout += text;
      const at = this.hasStarted ? -1 : this.stdout.indexOf(STARTED);
      if (at >= 0) [this.hasStarted, this.stdout] = [true, this.stdout.slice(at + STARTED.length)];
      this.onOutput?.();
    });
    child.stderr.setEncoding("utf8").on("data", (text: string) => {
      this.stderr = (this.stderr + text).slice(-KEPT_STDERR_BYTES);
      this.onOutput?.();
    });
    child.on("error", (error) => (this.stderr += error.message)).on("exit", () => (this.isOpen = false));
    this.closed = new Promise((resolve) => child.on("close", (code) => resolve(code ?? 128)));
    child.stdin.on("error", () => undefined).write(`${asOneLine(loop(this.mark))}\n`);
  }

  private takeResult(): Result | undefined {
    const [stderrEnd, at] = [this.stderr.lastIndexOf(this.mark), this.stdout.lastIndexOf(this.mark)];
    const code = at < 0 ? undefined : /^(\d+)\./.exec(this.stdout.slice(at + this.mark.length))?.[1];
    if (stderrEnd < 0 || code === undefined) return undefined;
    return {
      code: Number(code),
      stdout: this.stdout.slice(0, at),
      stderr: this.stderr.slice(0, stderrEnd),
      started: true,
    };
  }

  /** `isComplete` is false where the shell ended first. The code is then its own. */
  async run(script: Script, { signal, input }: RunOptions): Promise<Result & { isComplete: boolean }> {
    signal.throwIfAborted();
    const whole = typeof input === "string" ? sh`printf %s ${input} | (${script}\n)` : script;
    const abort = (): void => void this.close();
    signal.addEventListener("abort", abort);
    const answer = new Promise<Result>((resolve) => {
      this.onOutput = () => {
        const result = this.takeResult();
        if (result) resolve(result);
      };
    });
    this.child.stdin.write(`${asOneLine(whole.source)}${LINE_END}\n`);
    const outcome = await Promise.race([answer, this.closed]);
    signal.removeEventListener("abort", abort);
    const { stderr, hasStarted } = this;
    this.stdout = this.stderr = "";
    if (typeof outcome !== "number") return { ...outcome, isComplete: true };
    signal.throwIfAborted();
    return { code: outcome, stdout: "", stderr, started: hasStarted, isComplete: false };
  }

  /** Kills a script that is under way. */
  async close(): Promise<void> {
    const { child } = this;
    this.isOpen = false;
    child.stdin.destroy();
    const killer = setTimeout(() => {
      child.kill("SIGKILL");
      child.stdout.destroy();
      child.stderr.destroy();
    }, GRACE_MILLISECONDS);
    await this.closed;
    clearTimeout(killer);
  }
}
