import { z } from "zod";

const COMPONENT = "[a-z0-9]+(?:(?:[._]|__|-+)[a-z0-9]+)*";
const REGISTRY = "(?:[a-zA-Z0-9](?:[a-zA-Z0-9.-]*[a-zA-Z0-9])?|\\[[a-fA-F0-9:]+\\])(?::\\d+)?";
const NAME = `(?:${REGISTRY}/)?${COMPONENT}(?:/${COMPONENT})*`;
const TAG_SOURCE = "\\w[\\w.-]{0,127}";

export const REPOSITORY = new RegExp(`^${NAME}$`);
export const TAG = new RegExp(`^${TAG_SOURCE}$`);
export const IMAGE_ID = /^sha256:[0-9a-f]{64}$/;
export const REFERENCE = new RegExp(`^${NAME}(?::${TAG_SOURCE})?(?:@[a-z0-9]+:[a-fA-F0-9]{32,})?$`);

/** `@key` stands for a property, and only the program can look that up. */
export const withoutReference = z
  .string()
  .refine((name) => !name.startsWith("@"), { message: "is a reference. Pass `properties` too.", abort: true });
export const imageReference = withoutReference.regex(REFERENCE, 'is not an image reference. Write it like "redis:8".');
export const imageTag = z.string().regex(TAG, "is not a tag. Use at most 128 letters, digits, ., _ and -.");

/** The digest comes off first; a colon starts a tag only after the last slash, as it may also start a port. */
export function repositoryOf(reference: string): string {
  return reference.replace(/@.*$/, "").replace(/:[^:/]*$/, "");
}

/** Drops any digest, which would win over the new tag. */
export function withTag(reference: string, tag: string): string {
  return `${repositoryOf(reference)}:${tag}`;
}

export function contentTag(digest: string): string {
  return digest.slice(0, 16);
}

export function hasContentTag(reference: string): boolean {
  return /:[0-9a-f]{16}$/.test(reference);
}

/** As Docker tells a registry from the first folder of a name on Docker Hub. */
export function registryOf(reference: string): string {
  const [, first] = /^([^/]+)\//.exec(reference) ?? [];
  return first !== undefined && /[.:A-Z]|^localhost$/.test(first) ? first : "docker.io";
}
