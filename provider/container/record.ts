// What the host remembers of a container or a target. docs/storage.md describes the format.
import { digestOf, omit, pick } from "../common/json";
import type { HostRecord, Numbered } from "../common/record";
import type { Original } from "../systemd/status";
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
  /** By fingerprint: the revisions that have run to their end, and those of them that have been gone back to. */
  jobs?: Record<string, "passed" | "may fail">;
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
