import { z } from "zod";
import { nonEmptyText } from "../common/validate";

export function isHttpUrl(url: string): boolean {
  return /^https?:\/\//i.test(url) && URL.canParse(url);
}

/** `pulumi config set --path` stores what looks like a number as one. */
export const configText = z.union([nonEmptyText, z.number().transform(String)]);

export const serverUrl = z
  .string()
  .trim()
  .refine(isHttpUrl, { message: 'is not a URL. Write it like "https://rancher.example.com".', abort: true })
  .refine((url) => !/^[^/]*\/\/[^/]*@/.test(url), "holds a user or password. Give the keys in their own settings.");

/** What a key that was pasted or read from a file often ends with is dropped. */
export const credential = configText.pipe(
  z
    .string()
    .trim()
    .regex(/^[\x21-\x7e]+$/, "is empty, or holds a space or a character that HTTP forbids. Copy it again."),
);

/** The settings that every server takes. */
export const serverShape = {
  url: serverUrl.optional(),
  ca: nonEmptyText.optional().describe("A private CA's certificate: PEM text, or the path of a file."),
  proxy: z
    .string()
    .refine(isHttpUrl, 'is not a URL. Write it like "http://proxy.example.com:3128".')
    .optional()
    .describe("Default: HTTPS_PROXY or HTTP_PROXY, unless NO_PROXY names the server."),
};
