const COMPONENT = "[a-z0-9]+(?:(?:[._]|__|-+)[a-z0-9]+)*";
const REGISTRY = "(?:[a-zA-Z0-9](?:[a-zA-Z0-9.-]*[a-zA-Z0-9])?|\\[[a-fA-F0-9:]+\\])(?::\\d+)?";
const NAME = `(?:${REGISTRY}/)?${COMPONENT}(?:/${COMPONENT})*`;
const TAG_SOURCE = "\\w[\\w.-]{0,127}";

export const REPOSITORY = new RegExp(`^${NAME}$`);
export const TAG = new RegExp(`^${TAG_SOURCE}$`);
export const REFERENCE = new RegExp(`^${NAME}(?::${TAG_SOURCE})?(?:@[a-z0-9]+:[a-fA-F0-9]{32,})?$`);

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
