// The short and the structured forms of Docker's values. Each schema has a function that gives Docker's own spelling.
import { z } from "zod";
import { nonEmptyText, strictObject, text } from "../common/validate";

export const scalar = z.union([text, z.number(), z.boolean()]);
export const whole = (least: number, most = Number.MAX_SAFE_INTEGER): z.ZodNumber => {
  const remedy = most === Number.MAX_SAFE_INTEGER ? `must be ${least} or more.` : `must be from ${least} to ${most}.`;
  return z.int().min(least, remedy).max(most, remedy);
};
export const matching = (pattern: RegExp, what: string, example: string): z.ZodString =>
  z.string().regex(pattern, `is not ${what}. Write it like "${example}".`);

export const containerPath = text.regex(/^\/./s, 'is not an absolute path below /. Write it like "/data".');
export const size = z.union([whole(-1), matching(/^(-1|\d+(\.\d+)? ?([kmgt]i?)?b?)$/i, "a size", "512m")]);
export const duration = z.union([
  z.number().min(0, "must be 0 or more."),
  matching(/^(\d+(\.\d+)?(ms|s|m|h))+$/, "a duration", "30s"),
]);

export function spellDuration(value: z.output<typeof duration>): string {
  return typeof value === "number" ? `${value}s` : value;
}

const WORD = /(?:[^\s"'\\]|\\[^]|'[^']*'|"(?:[^"\\]|\\[^])*")+/g;

export const words = z.union([
  z.array(text),
  text.refine(
    (line) => line.replace(WORD, "").trim() === "",
    "has a quote that is not closed. Close it, or give a list.",
  ),
]);

/** A line is split as a shell would, with nothing expanded. */
export function wordsOf(value: z.output<typeof words> | undefined): string[] {
  if (typeof value !== "string") return value ?? [];
  const unquote = (_: string, escaped?: string, single?: string, double?: string): string =>
    escaped ?? single ?? (double ?? "").replace(/\\(["\\$`])/g, "$1");
  return (value.match(WORD) ?? []).map((word) => word.replace(/\\([^])|'([^']*)'|"((?:[^"\\]|\\[^])*)"/g, unquote));
}

const RANGE = String.raw`\d{1,5}(?:-\d{1,5})?`;
const PORT = new RegExp(
  String.raw`^(?:(?:(?:\[[\da-f:.]+\]|\d+(?:\.\d+){3}):)?(${RANGE})?:)?${RANGE}(?:/(tcp|udp|sctp))?$`,
  "i",
);
const portNumber = whole(1, 65535);
const hasPortsInRange = (port: string): boolean =>
  (port.replace(/^\[.*\]/, "").match(/\d+/g) ?? []).every((number) => Number(number) <= 65535);

export const port = z.union([
  portNumber,
  matching(PORT, "a port", "8080:80").refine(hasPortsInRange, "has a port above 65535. Correct it."),
  strictObject({
    target: portNumber,
    published: portNumber.optional(),
    hostIp: z.union([z.ipv4(), z.ipv6()], 'is not an IP address. Write it like "127.0.0.1".').optional(),
    protocol: z.enum(["tcp", "udp", "sctp"]).optional(),
  }),
]);

export function spellPort(value: z.output<typeof port>): string {
  if (typeof value !== "object") return String(value);
  const { target, published = "", hostIp, protocol } = value;
  const address = hostIp === undefined ? "" : `${hostIp.includes(":") ? `[${hostIp}]` : hostIp}:`;
  return `${address}${published}${address || published ? ":" : ""}${target}${protocol ? `/${protocol}` : ""}`;
}

/** The fixed host port that no other container can have, if there is one. */
export function claimOfPort(value: z.output<typeof port>): string[] {
  const [, published, protocol = "tcp"] = PORT.exec(spellPort(value)) ?? [];
  return published ? [`${published}/${protocol}`] : [];
}

export const exposed = z.union([portNumber, matching(new RegExp(`^${RANGE}(/(tcp|udp|sctp))?$`), "a port", "80/tcp")]);

/** A map, or a list of entries that are spelt already. */
export function pairs(
  separator: string,
  example: string,
): z.ZodUnion<[z.ZodArray<z.ZodString>, z.ZodRecord<z.ZodString, typeof scalar>]> {
  const key = nonEmptyText.refine((name) => !name.includes(separator), `holds a ${separator}. Remove it.`);
  const entry = text.regex(new RegExp(`^[^${separator}]+${separator}`), `is not a pair. Write it like "${example}".`);
  return z.union([z.array(entry), z.record(key, scalar)]);
}

export function spellPairs(value: string[] | Record<string, z.output<typeof scalar>>, separator: string): string[] {
  return Array.isArray(value) ? value : Object.entries(value).map(([key, item]) => `${key}${separator}${item}`);
}

export const device = z.union([
  matching(/^[^:\0]+(:[^:\0]+){0,2}$|^[\w.-]+\/[\w.-]+=.+$/, "a device", "/dev/ttyUSB0:/dev/serial:rw"),
  strictObject({
    source: containerPath,
    target: containerPath.optional(),
    permissions: matching(/^[rwm]{1,3}$/, "a permission", "rw").optional(),
  }),
]);

export function spellDevice(value: z.output<typeof device>): string {
  return typeof value === "string"
    ? value
    : [value.source, value.target ?? value.source, value.permissions ?? "rwm"].join(":");
}

export const deviceLimit = z.union([
  matching(/^\/dev\/[^:\0]+:\d+\w*$/, "a device's limit", "/dev/sda:1mb"),
  strictObject({ path: containerPath, value: size }),
]);

export function spellDeviceLimit(limit: z.output<typeof deviceLimit>): string {
  return typeof limit === "string" ? limit : `${limit.path}:${limit.value}`;
}

export const ulimits = z.union([
  z.array(matching(/^[a-z]+=-?\d+(:-?\d+)?$/, "a limit", "nofile=1024:2048")),
  z.record(
    matching(/^[a-z]+$/, "a limit's name", "nofile"),
    z.union([whole(-1), strictObject({ soft: whole(-1), hard: whole(-1) })]),
  ),
]);

export function spellUlimits(value: z.output<typeof ulimits>): string[] {
  if (Array.isArray(value)) return value;
  return Object.entries(value).map(
    ([name, limit]) => `${name}=${typeof limit === "number" ? limit : `${limit.soft}:${limit.hard}`}`,
  );
}
