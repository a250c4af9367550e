import { z } from "zod";
import { currentOf, parseStored, RECORD_FORMAT, recordSchema } from "../common/record";
import type { Step } from "../common/step";
import type { Host } from "../host/host";
import { sh } from "../host/script";
import type { Lock } from "../hosted/lock";
import { RecordedSite } from "../hosted/site";
import { parseTraces, printTraces } from "../hosted/warden";
import { assertSystemd } from "../systemd/status";
import { fingerprintOf, type UnitRecord } from "./record";
import { renderUnit } from "./unit";

const RECORD_FILE = "unit.json";
const RECORD = recordSchema({ installed: z.array(z.object({ name: z.string(), files: z.object({}) })) });
/** What an undo script prints when it has started the unit anew. */
export const RESTARTED = "restarted";

/** One container or target on one host, with what is stored there. */
export class Site extends RecordedSite<UnitRecord> {
  static async open(machine: Host, directory: string, owner: string, step: Step, lock?: Lock): Promise<Site> {
    const [host, path] = [lock?.host ?? machine, `${directory}/${RECORD_FILE}`];
    const script = sh`${assertSystemd}; [ ! -e ${path} ] || cat ${path}; printf '\\0'; ${printTraces(directory)}`;
    const [json = "", traces = ""] = (await host.run("use systemd", script, step)).split("\0");
    const record = parseStored<UnitRecord>(json, `${path} on ${host.name}`, RECORD);
    const stored = {
      record: record ?? { format: RECORD_FORMAT, owner, installed: [] },
      isRecorded: record !== undefined,
    };
    const site = new Site({ host, lock, directory, ...stored, traces: parseTraces(traces) }, RECORD_FILE);
    site.noteUndone();
    return site;
  }

  /** A unit that the host has taken back needs no second restart. One that it has begun on may run either revision. */
  private noteUndone(): void {
    const { record, undone, directory } = this;
    if (!undone?.isComplete) return void (undone && (record.running = undefined));
    const current = currentOf(record);
    record.installed = current ? [renderUnit(current.model, directory, current.secrets).plan] : [];
    if (current && undone.printed.includes(RESTARTED)) record.running = fingerprintOf(current);
  }
}
