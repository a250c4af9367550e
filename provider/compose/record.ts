// What the host remembers of a stack. docs/storage.md describes both formats.
import { randomBytes } from "node:crypto";
import { z } from "zod";
import { digestOf, mapValues, type Properties } from "../common/json";
import { parseStored, RECORD_FORMAT, recordSchema, type HostRecord, type Numbered } from "../common/record";
import type { Step } from "../common/step";
import { STATE_ROOT } from "../host/files";
import type { Host } from "../host/host";
import { sh, type Script } from "../host/script";
import { readFolder } from "../hosted/site";
import type { Traces } from "../hosted/warden";
import type { KnownAddresses } from "./addresses";
import type { Launcher } from "./boot/launcher";
import { FINGERPRINT_LABEL, type Container } from "./containers";
import { Layout } from "./layout";
import { definitionOf, type Model } from "./model";

export interface Revision extends Numbered {
  readonly model: Model;
  /** Image ids, as tags move: by service, and by `service/reference` for those of its hooks and mounts. */
  readonly images: Record<string, string>;
}

/** A container that passed its health check. Any other is one to replace. */
export interface Approved {
  readonly fingerprint: string;
  /** Nothing for one that the host started by itself, to undo an upgrade. */
  readonly settings?: Properties;
  /** It is a job that has run to its end. */
  readonly completed: boolean;
}

export interface StackRecord extends HostRecord<Revision> {
  readonly salt: string;
  containers: Record<string, Approved>;
  /** What starts the stack at boot, and a digest of the script that it runs. */
  launchers?: Launcher[];
  bootDigest?: string;
  /** The fingerprints of the jobs that failed on the way back. They are no drift, and may fail again. */
  failedJobs?: string[];
  /** As they were before the last release, or after it once it has ended. */
  addresses?: KnownAddresses;
}

/** The files that Berth put into mounted folders. It outlives the stack, as the data does. */
export interface Ledger {
  readonly format: number;
  adoptedDirectory?: string;
  dataDirectory?: string;
  /** By path from the files' folder: each version of the file that may be there. */
  files: Record<string, string[]>;
}

const storedRecord = recordSchema({ salt: z.string(), containers: z.record(z.string(), z.object({})) });
const storedLedger = z.object({ files: z.record(z.string(), z.array(z.string())) });

export function newRecord(owner: string): StackRecord {
  return { format: RECORD_FORMAT, owner, salt: randomBytes(16).toString("hex"), containers: {} };
}

export function fingerprintOf({ model, images }: Revision, name: string): string {
  const service = model.services[name];
  const others = Object.keys(images).filter((key) => key.startsWith(`${name}/`));
  return digestOf([service && definitionOf(model, service), images[name], ...others.sort().map((key) => images[key])]);
}

/** Salted, as a definition may hold secrets. */
export function fingerprintLabelOf(revision: Revision, name: string, { salt }: StackRecord): string {
  return digestOf([salt, fingerprintOf(revision, name)]).slice(0, 16);
}

/** The model, with labels that tell the revision's containers before they are approved. */
export function labelled(revision: Revision, record: StackRecord, kept: readonly Container[] = []): Model {
  // Compose would take a new label for a reason to recreate them.
  const unlabelled = kept.filter(({ Config }) => !Config.Labels?.[FINGERPRINT_LABEL]).map(({ service }) => service);
  const services = mapValues(revision.model.services, (service, name) =>
    unlabelled.includes(name)
      ? service
      : { ...service, labels: { ...service.labels, [FINGERPRINT_LABEL]: fingerprintLabelOf(revision, name, record) } },
  );
  return { ...revision.model, services };
}

/** Whether the container was made from the revision's definition. It need not have passed. */
export function runs({ Id, service, Config }: Container, revision: Revision, record: StackRecord): boolean {
  const approved = record.containers[Id];
  return approved
    ? approved.fingerprint === fingerprintOf(revision, service)
    : Config.Labels?.[FINGERPRINT_LABEL] === fingerprintLabelOf(revision, service, record);
}

/** The revision's services whose approved containers have run to their end. */
export function completedOf({ containers }: StackRecord, revision: Revision): string[] {
  const ended = Object.values(containers).flatMap(({ completed, fingerprint }) => (completed ? [fingerprint] : []));
  return ended.length > 0
    ? Object.keys(revision.model.services).filter((name) => ended.includes(fingerprintOf(revision, name)))
    : [];
}

/** A word for the stack's folder. */
export function directoryOf(projectName: string, wanted: string | undefined): Script {
  const path = wanted?.replace(/\/+$/, "");
  return path ? sh`${path}` : sh`${STATE_ROOT}/${projectName}`;
}

export async function readStored(
  host: Host,
  projectName: string,
  wanted: string | undefined,
  step: Step,
): Promise<{ layout: Layout; record?: StackRecord; ledger: Ledger; traces: Traces }> {
  const names = ["record.json", "shipped.json"];
  const { directory, home, texts, traces } = await readFolder(host, directoryOf(projectName, wanted), names, step);
  const [record = "", shipped = ""] = texts;
  const ledger = parseStored<Ledger>(shipped, `${directory}/shipped.json on ${host.name}`, storedLedger) ?? {
    format: RECORD_FORMAT,
    files: {},
  };
  return {
    layout: new Layout(directory, home, ledger),
    record: parseStored<StackRecord>(record, `${directory}/record.json on ${host.name}`, storedRecord),
    ledger,
    traces,
  };
}
