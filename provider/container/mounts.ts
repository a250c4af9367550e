// Binds and volumes.
import { posix } from "node:path";
import { z } from "zod";
import { nonEmptyText, strictObject, text } from "../common/validate";
import { containerPath } from "./forms";

const VOLUME_NAME = /^[A-Za-z0-9][\w.-]+$/;
const MODES = /^((ro|rw|z|Z|nocopy|r?(shared|slave|private)|cached|delegated|consistent)(,|$))+$/;

export interface Mount {
  /** A volume's name, a path on the host, or `./path` in the data folder. Without one, Berth names a volume. */
  readonly source?: string;
  readonly target: string;
  readonly modes: readonly string[];
}

const structured = strictObject({
  source: nonEmptyText.optional(),
  target: containerPath,
  readOnly: z.boolean().optional(),
});

export function mountOf(value: string | z.output<typeof structured>): Mount {
  if (typeof value !== "string") {
    return { source: value.source, target: value.target, modes: value.readOnly ? ["ro"] : [] };
  }
  const parts = value.split(":");
  const [source, target = "", ...modes] = parts.length === 1 ? [undefined, value] : parts;
  return { source, target, modes: modes.length > 0 ? modes.join(":").split(",") : [] };
}

export function isInDataFolder(source: string | undefined): source is string {
  return /^\.(\/|$)/.test(source ?? "");
}

/** Docker's long form is the only one that takes a colon, and it trims its values and reads them as CSV. */
export function unmountableCause(source: string, target: string): string | undefined {
  const isAltered = [source, target].some((path) => /\r\n|[\s\u0085]$/.test(path));
  if (!`${source}${target}`.includes(":") || !isAltered) return undefined;
  return "has a colon, and also a CRLF or a space at its end, which Docker cannot mount. Rename it.";
}

function faultOf({ source, target, modes }: Mount): string | undefined {
  const remedy =
    'Write it like "/srv/data:/data", "./data:/data:ro" or "name:/data"; for a path with a colon, give { source, target }.';
  if (!/^\/./s.test(target) || (modes.length > 0 && !MODES.test(modes.join()))) return `is not a mount. ${remedy}`;
  if (source === undefined || VOLUME_NAME.test(source)) return unmountableCause("", target);
  const isPath = source.startsWith("/") || (isInDataFolder(source) && !source.split("/").includes(".."));
  return isPath
    ? unmountableCause(source, target)
    : `has a source that is no volume, absolute path or ./path in the data folder. ${remedy}`;
}

export const mount = z.union([text, structured]).superRefine((value, context) => {
  const message = faultOf(mountOf(value));
  if (message !== undefined) context.addIssue({ code: "custom", message });
});

/** Each start makes a new container, which would get a new, empty anonymous volume. */
export function volumeFor(container: string, target: string): string {
  return `${container}-${target.replace(/[^\w.]+/g, "-").replace(/^-|-$/g, "")}`;
}

export function sourceOf({ source, target }: Mount, container: string, dataDirectory: string): string {
  return isInDataFolder(source) ? posix.join(dataDirectory, source) : (source ?? volumeFor(container, target));
}

export function mountWord(source: string, target: string, modes: readonly string[]): string {
  if (!`${source}${target}`.includes(":")) {
    return `--volume=${[source, target, ...(modes.length > 0 ? [modes.join()] : [])].join(":")}`;
  }
  const fields = [`type=${source.startsWith("/") ? "bind" : "volume"}`, `source=${source}`, `target=${target}`];
  const quoted = fields.map((field) => `"${field.replaceAll('"', '""')}"`);
  return `--mount=${[...quoted, ...(modes.includes("ro") ? ["readonly"] : [])].join()}`;
}
