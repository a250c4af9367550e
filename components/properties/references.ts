// `@key` and `@{key}` in a text.

/** Not after a letter, a digit or a password, where `@` belongs to `user@host` or `image@sha256:...`. */
const REFERENCE = /(@?)@\{([^{}]+)\}|(?<![\p{L}\p{N}@]|\/\/[^/\s:]*:[^/\s@]+)(@?)@(\w[\w.-]*)/gu;

/** The longest key with which the word starts, so that `@version.tar.gz` finds `version`. */
export function keyAtStart(word: string, has: (key: string) => boolean): string | undefined {
  const ends = [...word.matchAll(/[._-]|$/g)].map(({ index }) => index).reverse();
  return ends.map((end) => word.slice(0, end)).find(has);
}

/** A word that starts with no key is left alone. `@@` before a key stands for `@`. */
export function replaceReferences(
  text: string,
  has: (key: string) => boolean,
  valueOf: (key: string) => string,
): string {
  return text.replace(REFERENCE, (written, ...groups: (string | undefined)[]) => {
    const [bracedEscape, braced, bareEscape, word = ""] = groups;
    const key = braced ?? keyAtStart(word, has);
    if (key === undefined) return written;
    return bracedEscape || bareEscape ? written.slice(1) : valueOf(key) + word.slice(key.length);
  });
}
