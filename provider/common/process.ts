// Names a process so that another can tell whether it still runs.
import { readFileSync, readlinkSync } from "node:fs";
import { hostname } from "node:os";
import { digestOf } from "./json";

function orNothing(read: () => string): string {
  try {
    return read();
  } catch {
    return "";
  }
}

/** The processes among which a pid means the same one: not those of another container, or of an earlier boot. */
function pidScope(): string {
  const boot = orNothing(() => readFileSync("/proc/sys/kernel/random/boot_id", "utf8"));
  return digestOf([hostname(), boot, orNothing(() => readlinkSync("/proc/self/ns/pid"))]).slice(0, 12);
}

/** Nothing where there is no /proc. */
function statusOf(pid: number): { state?: string; started?: string } {
  const fields = orNothing(() => readFileSync(`/proc/${pid}/stat`, "utf8"))
    .replace(/^.*\) /s, "")
    .split(" ");
  return { state: fields[0], started: fields[19] };
}

export function thisProcess(): string {
  return `${pidScope()}-${process.pid}-${statusOf(process.pid).started ?? 0}`;
}

/** Takes a name that starts with one from `thisProcess`. Gives nothing for a process on another machine. */
export function isRunning(name: string): boolean | undefined {
  const [scope, pid, started] = name.split("-");
  if (scope !== pidScope() || !(Number(pid) > 0)) return undefined;
  try {
    process.kill(Number(pid), 0);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "EPERM") return false;
  }
  const now = statusOf(Number(pid));
  return now.state !== "Z" && (now.started === undefined || now.started === started);
}
