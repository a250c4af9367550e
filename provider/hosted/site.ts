import { randomBytes } from "node:crypto";
import type { HostRecord, Numbered } from "../common/record";
import type { Step } from "../common/step";
import type { Host } from "../host/host";
import { sh, type Script } from "../host/script";
import { NO_HOOK } from "./boot-hook";
import type { Place } from "./footprint";
import type { Lock } from "./lock";
import { arm, disarm, parseTraces, printTraces, type Traces, type Undo } from "./warden";

export interface Found<Stored> {
  /** Where the site is locked, scripts run only while it still is. */
  readonly host: Host;
  readonly lock?: Lock;
  readonly directory: string;
  readonly record: Stored;
  readonly isRecorded: boolean;
  readonly traces: Traces;
}

/** The revision that ran, by Pulumi's state. One that is to be adopted has the program's model, and no number. */
export interface Remembered<Model> {
  readonly model: Model;
  readonly number?: number;
}

/** Reads a deployment's folder in one round trip. A file that is not there is "". */
export async function readFolder(
  host: Host,
  folder: Script,
  names: readonly string[],
  step: Step,
): Promise<{ directory: string; home: string; texts: string[]; traces: Traces }> {
  const script = sh`
    directory=${folder}
    printf '%s\\0%s' "$directory" "$HOME"
    for name in ${names}; do
      printf '\\0'
      if [ -e "$directory/$name" ] || { [ -d "$directory" ] && [ ! -x "$directory" ]; }; then cat "$directory/$name"; fi
    done
    printf '\\0'; ${printTraces(sh`"$directory"`)}`;
  const [directory = "", home = "", ...rest] = (await host.run("read the stack's record", script, step)).split("\0");
  return { directory, home, texts: rest.slice(0, names.length), traces: parseTraces(rest[names.length] ?? "") };
}

/** One deployment on one host, with its record there. */
export class RecordedSite<Stored extends HostRecord<Numbered> = HostRecord<Numbered>> {
  readonly host: Host;
  readonly lock?: Lock;
  readonly directory: string;
  readonly traces: Traces;
  record: Stored;
  /** Whether the record is on the host yet. */
  isRecorded: boolean;
  /** The record is gone from the host, though what Berth deployed is still there. */
  isLost = false;
  private hasUndo: boolean;

  constructor(
    found: Found<Stored>,
    private readonly recordFile: string,
  ) {
    ({ host: this.host, lock: this.lock, directory: this.directory, traces: this.traces } = found);
    ({ record: this.record, isRecorded: this.isRecorded } = found);
    this.hasUndo = found.traces.hasUndo;
  }

  get place(): Place {
    return { directory: this.directory, home: "" };
  }

  /** How far the host has undone the pending upgrade by itself, if it has begun to. */
  get undone(): ReturnType<Traces["undone"]["get"]> {
    return this.traces.undone.get(this.record.undo ?? "");
  }

  /** Changes the record here only once the host has it, and is never cut short by a cancel. */
  async save(change: Partial<Stored>, step: Step): Promise<void> {
    const record = { ...this.record, ...change };
    await this.host.writeFile(`${this.directory}/${this.recordFile}`, JSON.stringify(record), step.deadline);
    this.record = record;
    this.isRecorded = true;
  }

  /** Gives the id for the record. Without a lock there is no lease to run out. */
  async arm(undo: Undo, step: Step): Promise<string | undefined> {
    const { host, lock, directory, recordFile } = this;
    if (!lock) return undefined;
    const ward = { id: randomBytes(6).toString("hex"), directory, recordFile, leaseSeconds: lock.leaseSeconds };
    this.hasUndo = true;
    if ((await host.run("prepare the rollback", arm(ward, undo), { signal: step.deadline })).includes(NO_HOOK)) {
      step.report.warn(
        `If ${host.name} restarts before this upgrade is verified, it cannot undo it by itself. Install cron there, or deploy as root.`,
      );
    }
    return ward.id;
  }

  async disarm(step: Step): Promise<void> {
    if (this.hasUndo) await this.host.run("remove the undo script", disarm(this.directory), { signal: step.deadline });
    this.hasUndo = false;
  }
}
