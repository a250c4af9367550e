// What the host remembers of a container or a target. docs/storage.md describes the format.
import { digestOf, omit, pick } from "../common/json";
import { parseStored, RECORD_FORMAT, type HostRecord, type Numbered } from "../common/record";
import type { Step } from "../common/step";
import type { Host } from "../host/host";
import { sh } from "../host/script";
import { assertSystemd, type Original } from "../systemd/status";
import type { UnitPlan } from "../systemd/unit-file";
import { isGroup, type Model } from "./schema";

export interface Revision extends Numbered {
  readonly model: Model;
  /** The image's id, as tags move, and the volumes that it declares. */
  readonly image?: { readonly id: string; readonly volumes: readonly string[] };
}

export interface UnitRecord extends HostRecord<Revision> {
  /** Each plan of which something may be on the host, the newest last. */
  installed: UnitPlan[];
  /** The fingerprint of what Berth last started. */
  running?: string;
  /** Of the files beside the record that the unit needs. */
  filesDigest?: string;
  /** The new name of the container that an adopted unit had, for a rollback to give back. */
  setAside?: { readonly name: string; readonly as: string };
  /** By name: the units that the pending or held revisions replaced. */
  originals?: Record<string, Original>;
  /** The units that required it and were up when the release began. */
  dependants?: string[];
}

export function directoryOf(name: string, type: "container" | "target", wanted: string | undefined): string {
  return wanted?.replace(/\/+$/, "") ?? `/var/lib/berth/${name}.${type}`;
}

/** All that needs a new container when it changes. Hosts store its digest: a change here restarts every container. */
export function runtimeOf(model: Model): unknown {
  if (isGroup(model)) return undefined;
  const unit = { ...pick({ ...model.unit }, ["name", "beforeStart", "afterStart"]), extra: model.unit?.extra?.Service };
  return { ...omit({ ...model }, ["pull", "needs", "neededBy", "ready", "restart"]), unit };
}

export function fingerprintOf({ model, image }: Revision): string {
  return digestOf([runtimeOf(model), image?.id]);
}

export function privatePaths(directory: string): string[] {
  return [`${directory}/env`, `${directory}/control.sh`];
}

/** `control.sh` writes it when the container ends unasked. */
export function exitCodePath(directory: string): string {
  return `${directory}/exit-code`;
}

/** The name of its config files' folder in the store. */
export function storeOf(model: Model): string | undefined {
  return isGroup(model) || !(model.configs ?? model.files) ? undefined : digestOf([model.configs, model.files]);
}

/** One container or target on one host, with what is stored there. */
export class Site {
  private constructor(
    readonly host: Host,
    readonly directory: string,
    public record: UnitRecord,
    public isRecorded: boolean,
  ) {}

  static async open(host: Host, directory: string, owner: string, step: Step): Promise<Site> {
    const path = `${directory}/unit.json`;
    const json = await host.run("use systemd", sh`${assertSystemd}; [ ! -e ${path} ] || cat ${path}`, step);
    const record = parseStored<UnitRecord>(json, `${path} on ${host.name}`);
    return new Site(host, directory, record ?? { format: RECORD_FORMAT, owner, installed: [] }, record !== undefined);
  }

  /** Changes the record here only once the host has it, and is never cut short by a cancel. */
  async save(change: Partial<UnitRecord>, step: Step): Promise<void> {
    const record = { ...this.record, ...change };
    await this.host.writeFile(`${this.directory}/unit.json`, JSON.stringify(record), step.deadline);
    this.record = record;
    this.isRecorded = true;
  }
}
