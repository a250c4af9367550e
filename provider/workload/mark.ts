// What the server remembers of Berth's last upgrade of a service. docs/storage.md describes the format.
import type { Holder } from "../common/holder";
import { isProperties, parseJson } from "../common/json";

/** The name of the Rancher label, and of the Kubernetes annotation. */
export const MARK_KEY = "berth.release";
export const MARK_FORMAT = 1;

/** What a rollback must put back that the server does not. */
export interface Restore {
  readonly scale?: number;
  readonly scaledTo?: number;
  readonly wasStopped?: boolean;
  readonly wasUnhealthy?: boolean;
}

/** The scale to put back, unless someone has set another since. */
export function scaleToRestore({ scale, scaledTo }: Restore = {}, live: number | null | undefined): number | undefined {
  return live === scaledTo ? scale : undefined;
}

export interface Mark {
  readonly format: number;
  /** Stands for the Pulumi resource that made the upgrade. */
  readonly owner: string;
  readonly release: string;
  readonly restore?: Restore;
  /** While the upgrade is unfinished, this is its lock. A server has no place for a heartbeat, so it has an end. */
  readonly holder?: Holder & { readonly until: string };
  /** Stands for the resource that created the service, and may remove it. */
  readonly createdBy?: string;
  /** The sidekicks and health checks that the owner added. */
  readonly added?: readonly string[];
}

/** A text that is no mark at all is passed over: without one, Berth claims nothing. */
export function parseMark<Full extends Mark>(text: string | undefined, subject: string): Full | undefined {
  const mark = parseJson(text ?? "");
  if (!isProperties(mark) || typeof mark.format !== "number") return undefined;
  if (mark.format === MARK_FORMAT) return mark as Full;
  throw new Error(
    `${MARK_KEY} on ${subject} has format ${mark.format}, and this Berth reads ${MARK_FORMAT}. Upgrade pulumi-berth.`,
  );
}
