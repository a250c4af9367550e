// What the host remembers of a stack. docs/storage.md describes both formats.
import { randomBytes } from "node:crypto";
import { digestOf, type Properties } from "../common/json";
import type { Step } from "../common/step";
import type { Host } from "../host/host";
import { sh } from "../host/script";
import { Layout } from "./layout";
import { definitionOf, type Model } from "./model";

const FORMAT = 1;

export interface Revision {
  readonly number: number;
  readonly model: Model;
  /** Image ids by service, as tags move. */
  readonly images: Record<string, string>;
  /** The secret texts in the model, so that a later run can still mask them. */
  readonly secrets: string[];
  /** The id of the last release that deployed it. An adopted revision has none. */
  readonly release?: string;
}

/** A container that passed its health check. Any other is one to replace. */
export interface Approved {
  readonly fingerprint: string;
  readonly settings: Properties;
  /** It is a job that has run to its end. */
  readonly completed: boolean;
}

export interface StackRecord {
  readonly format: number;
  /** The URN, and the id once a release is complete, of the resource that owns the stack. */
  owner: string;
  instance?: string;
  readonly salt: string;
  finished?: Revision;
  held?: Revision;
  /** Set before the first container is touched, and cleared after the last. */
  pending?: { readonly phase: "upgrading" | "rolling-back" | "finishing"; readonly revisions: Revision[] };
  containers: Record<string, Approved>;
}

/** The files that Berth put into mounted folders. It outlives the stack, as the data does. */
export interface Ledger {
  readonly format: number;
  adoptedDirectory?: string;
  /** By path from the files' folder: each version of the file that may be there. */
  files: Record<string, string[]>;
}

export function newRecord(owner: string): StackRecord {
  return { format: FORMAT, owner, salt: randomBytes(16).toString("hex"), containers: {} };
}

/** The revision that runs when no release is under way. */
export function currentOf(record: StackRecord | undefined): Revision | undefined {
  return record?.held ?? record?.finished;
}

export function revisionsOf({ finished, held, pending }: StackRecord): Revision[] {
  return [finished, held, ...(pending?.revisions ?? [])].filter((revision) => revision !== undefined);
}

export function fingerprintOf({ model, images }: Revision, name: string): string {
  const service = model.services[name];
  return digestOf([service && definitionOf(model, service), images[name]]);
}

function parse<Stored extends { format: number }>(json: string, path: string, host: Host): Stored | undefined {
  if (json === "") return undefined;
  let stored: Stored;
  try {
    stored = JSON.parse(json) as Stored;
  } catch {
    throw new Error(`${path} on ${host.name} is damaged. Restore it from a backup, or remove it and set adopt: true.`);
  }
  if (stored.format === FORMAT) return stored;
  throw new Error(
    `${path} on ${host.name} has format ${stored.format}, and this Berth reads ${FORMAT}. Upgrade pulumi-berth.`,
  );
}

export async function readStored(
  host: Host,
  projectName: string,
  wanted: string | undefined,
  step: Step,
): Promise<{ layout: Layout; record?: StackRecord; ledger: Ledger }> {
  const script = sh`
    directory=${wanted?.replace(/\/+$/, "") ?? ""}
    if [ -z "$directory" ]; then
      if [ "$(id -u)" = 0 ]; then directory=/var/lib/berth; else directory=$HOME/.local/state/berth; fi
      directory=$directory/${projectName}
    fi
    printf '%s\\0%s' "$directory" "$HOME"
    for name in record.json shipped.json; do
      printf '\\0'
      if [ -e "$directory/$name" ] || { [ -d "$directory" ] && [ ! -x "$directory" ]; }; then cat "$directory/$name"; fi
    done`;
  const [directory = "", home = "", record = "", shipped = ""] = (
    await host.run("read the stack's record", script, step)
  ).split("\0");
  const ledger = parse<Ledger>(shipped, `${directory}/shipped.json`, host) ?? { format: FORMAT, files: {} };
  return {
    layout: new Layout(directory, home, ledger.adoptedDirectory),
    record: parse<StackRecord>(record, `${directory}/record.json`, host),
    ledger,
  };
}
