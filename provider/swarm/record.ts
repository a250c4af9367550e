// What a manager remembers of a stack. docs/storage.md describes the format.
import { randomBytes } from "node:crypto";
import { digestOf } from "../common/json";
import { RECORD_FORMAT, type HostRecord, type Numbered } from "../common/record";
import { definitionOf, replicasOf } from "../compose";
import { STATE_ROOT } from "../host/files";
import { sh, type Script } from "../host/script";
import type { Entry } from "../host/tree";
import type { ServiceSpec } from "./cluster";
import { modeOf, type Model } from "./model";

export const RECORD_FILE = "swarm.json";

export interface Revision extends Numbered {
  readonly model: Model;
  /** By service: the image's id on the manager, and the digest or id that Swarm is told to run. */
  readonly images: Record<string, string>;
  readonly pins: Record<string, string>;
  /** By relative path: its files. Swarm's configs hold their content. */
  readonly files: Record<string, Pick<Entry, "path" | "kind" | "hash">[]>;
  /** By service: what ran before Berth took the stack over. The model then has only the images. */
  readonly adopted?: Record<string, ServiceSpec>;
}

export interface SwarmRecord extends HostRecord<Revision> {
  readonly salt: string;
  /** By fingerprint: a digest of each setting, as Swarm stored it for a service that passed. */
  approved: Record<string, Record<string, string>>;
}

export function newRecord(owner: string): SwarmRecord {
  return { format: RECORD_FORMAT, owner, salt: randomBytes(16).toString("hex"), approved: {} };
}

/** Changes when the service must be deployed again. It is a label, and made from secrets, hence the salt. */
export function fingerprintOf({ salt }: SwarmRecord, { model, pins }: Revision, name: string): string {
  const service = model.services[name];
  const own = service && [definitionOf(model, service), replicasOf(service), modeOf(model, name)];
  return digestOf([salt, name, own, pins[name], model.overlap?.services.includes(name) === true]).slice(0, 32);
}

/** No Compose project has a dot in its name. */
export function keeperOf(projectName: string): string {
  return `${projectName}.swarm`;
}

/** A word for the stack's folder. */
export function directoryOf(projectName: string, wanted: string | undefined): Script {
  const path = wanted?.replace(/\/+$/, "");
  return path ? sh`${path}` : sh`${STATE_ROOT}/${keeperOf(projectName)}`;
}
