// Reads a unit on a host, and compares it with its plan.
import type { Step } from "../common/step";
import { lines, section } from "../common/text";
import type { Host } from "../host/host";
import { sequence, sh, type Script } from "../host/script";
import { HEADER_START, UNIT_FOLDER, type UnitPlan } from "./unit-file";

const PROPERTIES = [
  ...["LoadState", "ActiveState", "SubState", "Result", "Job", "NRestarts", "InvocationID"],
  ...["FragmentPath", "DropInPaths", "RequiredBy", "BoundBy", "ConsistsOf"],
] as const;

export interface UnitStatus {
  readonly properties: Partial<Record<string, string>>;
  /** As `systemctl is-enabled` says it. */
  readonly enablement: string;
  /** Of the files that exist. */
  readonly texts: Partial<Record<string, string>>;
}

/** A unit that was there before Berth's, and that a failed adoption puts back. */
export interface Original {
  /** Nothing for one that a package provides, which Berth's file only hides. */
  readonly text?: string;
  readonly isEnabled: boolean;
  readonly isActive: boolean;
}

export const NEEDS_ROOT = "Log in as root, or set host.sudo.";

export const assertSystemd: Script = sh`
  [ -d /run/systemd/system ] || { echo "systemd does not run there. For a Compose stack, boot can be lsb or cron." >&2; exit 1; }
  [ "$(id -u)" = 0 ] || { echo "$(id -un) may not write systemd's units." ${NEEDS_ROOT} >&2; exit 1; }`;

export function pathOf(name: string): string {
  return `${UNIT_FOLDER}/${name}`;
}

export function filesOf({ files, template }: UnitPlan): Record<string, string> {
  return { ...(template && { [template.path]: template.text }), ...files };
}

/** Prints each file after a NUL, with a + before it, or nothing for a missing one. */
export function printFiles(paths: readonly string[]): Script {
  return sequence(paths.map((path) => sh`printf '\\0'; if [ -f ${path} ]; then printf +; tr -d '\\0' <${path}; fi`));
}

export function textsFrom(paths: readonly string[], printed: readonly string[]): UnitStatus["texts"] {
  return Object.fromEntries(paths.map((path, index) => [path, printed[index] ? printed[index].slice(1) : undefined]));
}

export async function readUnit(host: Host, name: string, files: readonly string[], step: Step): Promise<UnitStatus> {
  const paths = [...new Set([pathOf(name), ...files])];
  const script = sh`
    systemctl show ${`--property=${PROPERTIES.join()}`} -- ${name}
    printf '\\0'; systemctl is-enabled -- ${name} 2>/dev/null || :
    ${printFiles(paths)}`;
  const [shown = "", enablement = "", ...printed] = (await host.run(`read ${name}`, script, step)).split("\0");
  const properties = Object.fromEntries(
    lines(shown).map((line) => [line.replace(/=.*/, ""), line.replace(/^\w+=/, "")]),
  );
  return { properties, enablement: enablement.trim(), texts: textsFrom(paths, printed) };
}

/** `systemctl show` quotes a name that has a backslash. */
export function listIn({ properties }: UnitStatus, property: string): string[] {
  const words = (properties[property] ?? "").split(" ").filter(Boolean);
  return words.map((word) => (word.startsWith('"') ? word.slice(1, -1).replaceAll("\\\\", "\\") : word));
}

export function isActive({ properties }: UnitStatus): boolean {
  return ["active", "reloading"].includes(properties.ActiveState ?? "");
}

export function isDown({ properties }: UnitStatus): boolean {
  return ["inactive", "failed"].includes(properties.ActiveState ?? "") && !properties.Job;
}

/** How the files and links differ from the plan, if they do. */
export function installationDrift(plan: UnitPlan, status: UnitStatus): string | undefined {
  const isMasked = status.enablement.startsWith("masked");
  if (plan.isMasked || isMasked) {
    return isMasked === Boolean(plan.isMasked) ? undefined : isMasked ? "masked" : "unmasked";
  }
  const files = Object.entries(filesOf(plan));
  if (files.some(([path]) => status.texts[path] === undefined)) return "deleted";
  if (files.some(([path, text]) => status.texts[path] !== text)) return "edited";
  const canBeEnabled = files.some(([, text]) => text.includes("\n[Install]\n"));
  if (!canBeEnabled || plan.isEnabled === (status.enablement === "enabled")) return undefined;
  return plan.isEnabled ? "disabled" : "enabled";
}

/** Drop-ins are how an administrator adds to a unit, so they stay. */
export function foreignDropIns(name: string, status: UnitStatus): string[] {
  return listIn(status, "DropInPaths").filter(
    (path) => path.includes(`/${name}.d/`) && !/\/berth[^/]*\.conf$/.test(path),
  );
}

/** Throws if the unit is someone else's, unless it is to be adopted. `header` is the first line of our own. */
export function claimUnit(
  plan: UnitPlan,
  status: UnitStatus,
  header: string,
  adopt: boolean,
  property: string,
): Original | undefined {
  const { template, name } = plan;
  const own = Object.keys(plan.files)
    .map((path) => status.texts[path])
    .find((text) => text?.startsWith(HEADER_START));
  if (own?.startsWith(`${header}\n`)) return undefined;
  if (own !== undefined) {
    const folder = /for (".*")\./.exec(own)?.[1] ?? "another folder";
    throw new Error(
      `${property}: ${name} belongs to the deployment in ${folder}. Choose another name, or give that as directory.`,
    );
  }
  const text = status.texts[template?.path ?? pathOf(name)];
  if (template && text?.startsWith(HEADER_START)) return undefined;
  if (text === undefined && status.properties.LoadState === "not-found") return undefined;
  if (template) {
    throw new Error(`${property}: Berth did not write ${template.path}, which others may use. Choose another name.`);
  }
  if (!adopt) {
    throw new Error(`${property}: Berth did not write ${name}. Set adopt: true to replace it, or choose another name.`);
  }
  return { text, isEnabled: status.enablement === "enabled", isActive: isActive(status) };
}

export async function journalOf(host: Host, name: string, since: string, step: Step): Promise<string> {
  const script = sh`journalctl --sync || :; journalctl --quiet --no-pager --output=cat --lines=30 ${[`--unit=${name}`, `--since=${since}`]} | tr -d '\\0'`;
  return section(`Last journal lines of ${name}:`, await host.run("read the journal", script, step));
}
