// A text file, as people and their editors save it.
const utf16 = (text: string) => Buffer.from(text, "utf16le");

export const WAYS_TO_SAVE: Record<string, (text: string) => Buffer | string> = {
  "a byte-order mark": (text) => `\ufeff${text}`,
  CRLF: (text) => text.replaceAll("\n", "\r\n"),
  "CR alone": (text) => text.replaceAll("\n", "\r"),
  "UTF-16 from Windows": (text) => utf16(`\ufeff${text.replaceAll("\n", "\r\n")}`),
  "UTF-16 with no mark": utf16,
  "big-endian UTF-16": (text) => utf16(`\ufeff${text}`).swap16(),
  "blank lines": (text) => `\n\n${text.replaceAll("\n", "\n\n  \n")}`,
  "no last line end": (text) => text.trimEnd(),
  "spaces at line ends": (text) => text.replaceAll("\n", "  \n"),
};

export const latin1 = (text: string) => Buffer.from(text, "latin1");
