import { z } from "zod";
import { InputError } from "../common/errors";
import type { Path } from "../common/json";
import { nonEmptyText, seconds, strictObject, text } from "../common/validate";
import { isHttpUrl } from "../http/schema";

function isRegExp(source: string): boolean {
  try {
    return Boolean(new RegExp(source));
  } catch {
    return false;
  }
}

export function parseAddress(address: string): { hostname: string; port: number } | undefined {
  const [, bracketed, plain, port] = /^(?:\[([\da-f:.]+)\]|(\w[\w.-]*)):(\d+)$/i.exec(address) ?? [];
  const hostname = bracketed ?? plain;
  return hostname && Number(port) >= 1 && Number(port) <= 65535 ? { hostname, port: Number(port) } : undefined;
}

const status = z.int().min(100, "must be from 100 to 599.").max(599, "must be from 100 to 599.");
const headerName = z.string().regex(/^[\w!#$%&'*+.^`|~-]+$/, "is not a header name. Use letters, digits and dashes.");
const headerValue = z
  .string()
  .regex(/^[\t\x20-\x7e\x80-\xff]*$/, "holds a line break or a character that HTTP forbids. Remove it.");

export const checkSchema = strictObject({
  http: text
    .refine(isHttpUrl, 'is not a URL. Write it like "http://web1:8080/health".')
    .optional()
    .describe("A URL to GET."),
  status: z
    .union([status, z.array(status).min(1)])
    .optional()
    .describe("The expected status. Default: any from 200 to 299."),
  body: nonEmptyText.optional().describe("Text that the response must contain."),
  bodyMatches: nonEmptyText
    .refine(isRegExp, "is not a regular expression. Mend it, or use `body` for plain text.")
    .optional()
    .describe("A regular expression that the response must match."),
  headers: z.record(headerName, headerValue).optional().describe("Request headers."),
  tcp: text
    .refine(parseAddress, 'is not an address. Write it like "web1:5432".')
    .optional()
    .describe("`host:port` to connect to."),
  command: nonEmptyText.optional().describe("A shell line that must exit with 0."),
  on: z.enum(["deployer", "host"]).optional().describe("Where the check runs. Default: the deploying machine."),
  retry: z
    .boolean()
    .optional()
    .describe("Try again until the deadline. Default: yes for http and tcp, no for commands."),
  timeoutSeconds: seconds.optional().describe("This check's deadline. Default: the resource's."),
}).superRefine((check, context) => {
  const kinds = (["http", "tcp", "command"] as const).filter((kind) => check[kind] !== undefined);
  if (kinds.length !== 1) {
    const cause = kinds.length === 0 ? "names nothing to check" : `has ${kinds.join(" and ")}`;
    context.addIssue({ code: "custom", message: `${cause}. Give each check one of http, tcp and command.` });
  }
  for (const key of ["status", "body", "bodyMatches", "headers"] as const) {
    if (check[key] === undefined || check.http !== undefined) continue;
    context.addIssue({ code: "custom", path: [key], message: "applies to http checks only. Remove it." });
  }
});

/** The arguments that every deploying resource takes. */
export const releaseShape = {
  verify: z.array(checkSchema).default([]).describe("Checks that must pass, in order, before the release finishes."),
  finish: z
    .enum(["auto", "hold", "finish", "rollback"])
    .default("auto")
    .describe(
      "`hold` leaves a verified upgrade live, with its rollback kept, until a later `up` says `finish` or `rollback`.",
    ),
  timeoutSeconds: seconds.default(120).describe("The deadline for upgrade and health together, and for each check."),
  stageTimeoutSeconds: seconds.default(1800).describe("The deadline for pulls, builds and transfers."),
  settleTimeoutSeconds: seconds
    .optional()
    .describe("The deadline for finishing, and for rolling back. Default: timeoutSeconds, and at least 120."),
};

export const RELEASE_KEYS = Object.keys(releaseShape) as (keyof typeof releaseShape)[];

/** Refuses the checks that ask for a host where there is none to give them. */
export function assertNoHostChecks(checks: readonly Check[], path: Path, cause: string): void {
  const faults = checks.flatMap(({ on }, index) =>
    on === "host" ? [{ path: [...path, index, "on"], reason: `is "host", but ${cause}` }] : [],
  );
  if (faults.length > 0) throw new InputError(faults);
}

export function assertWatchFits({
  watchSeconds,
  timeoutSeconds,
}: Record<"watchSeconds" | "timeoutSeconds", number>): void {
  if (watchSeconds < timeoutSeconds) return;
  throw InputError.at(
    ["watchSeconds"],
    `is ${watchSeconds}, which cannot pass within timeoutSeconds. Lower it, or raise that.`,
  );
}

export type Check = z.output<typeof checkSchema>;
export type ReleaseSettings = z.output<z.ZodObject<typeof releaseShape>>;
