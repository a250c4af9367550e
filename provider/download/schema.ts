import { unescape } from "node:querystring";
import { z } from "zod";
import { nonEmptyText, seconds, strictObject } from "../common/validate";
import { isHttpUrl, serverShape } from "../http/schema";

const OWN_HEADERS = /^(range|if-range|host|content-length|transfer-encoding|connection)$/i;

export const downloadSchema = strictObject({
  url: z
    .string()
    .trim()
    .refine((url) => !url.startsWith("@"), { message: "is a reference. Pass `properties` too.", abort: true })
    .refine(isHttpUrl, 'is not an HTTP or HTTPS URL. Write it like "https://example.com/jdk.tar.gz".')
    .describe("HTTP or HTTPS. It may hold a user and password."),
  sha256: z
    .string()
    .trim()
    .toLowerCase()
    .overwrite((hash) => hash.replace(/^sha256:/, ""))
    .regex(/^[0-9a-f]{64}$/, "is not a SHA-256. Give the 64 hex digits that `sha256sum` prints.")
    .optional()
    .describe(
      "Given one, another `url` for the same file name is no diff. Default: the hash of the first download is recorded, and checked from then on.",
    ),
  version: nonEmptyText.optional().describe("Without `sha256`: any text. Change it to fetch the URL anew."),
  fileName: nonEmptyText
    .refine((name) => !/\/|^\.\.?$/.test(name), "is not a file name. Give one without a folder.")
    .optional()
    .describe("The name under which it is copied. Default: the last part of the URL's path."),
  headers: z
    .record(
      z
        .string()
        .regex(/^[\w!#$%&'*+.^`|~-]+$/, "is not a header name. Leave out spaces and the colon.")
        .refine((name) => !OWN_HEADERS.test(name), "is a header that Berth sets. Remove it."),
      z
        .string()
        .trim()
        .regex(/^[\t\x20-\x7e]*$/, "holds a line break, or a character that HTTP forbids. Encode or remove it."),
    )
    .optional()
    .describe(
      "Cookies and tokens. They are never stored or shown, a change is no diff, and they go to the URL's own origin only.",
    ),
  forwardHeadersTo: z
    .array(z.string().regex(/^(\*\.)?[\w.-]+(:\d+)?$/, 'is not a host. Write "cdn.example.com" or "*.example.com".'))
    .optional()
    .describe('Other hosts that get `headers` after a redirect, like `"*.example.com"`.'),
  ca: serverShape.ca,
  proxy: serverShape.proxy,
  retries: z.int().min(0, "must be 0 or more.").default(5).describe("Further attempts in a row that bring nothing."),
  timeoutSeconds: seconds.default(3600).describe("The deadline. A server that is silent for 60 s is tried again."),
});

export type DownloadSettings = z.output<typeof downloadSchema>;

export function fileNameOf({ url, fileName }: DownloadSettings): string {
  if (fileName !== undefined) return fileName;
  const last = new URL(url).pathname.split("/").findLast((name) => name !== "") ?? "";
  const name = unescape(last);
  return /^\.{0,2}$|[/\0]/.test(name) || Buffer.byteLength(name) > 200 ? "download" : name;
}

/** A URL for messages: without the password, and without the query, which may sign it. */
export function shownUrl({ origin, pathname }: URL): string {
  return origin + pathname;
}
