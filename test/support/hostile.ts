// Text that is legal, and that something on the way would like to read as syntax.
import fc from "fast-check";

export const PITFALLS = [
  "$$",
  "$HOME",
  "${HOME}",
  "http://a/%20b",
  "%i%%",
  "two  words",
  "ends in \\",
  "a\nb\n",
  '{"a":"b"}',
  '"quoted"',
  "'",
  ";",
  "",
  "-x",
  "#",
  "\r",
  " ",
  "@secret-1",
  "--",
  "$(touch /tmp/injected)",
  "é😀\ufffe",
];
const piece = fc.oneof(
  fc.constantFrom(...PITFALLS, ...":,=\t`|&"),
  fc.string({ unit: "binary", maxLength: 4 }).filter((text) => !text.includes("\0")),
);
export const anyText = fc.array(piece, { maxLength: 6 }).map((pieces) => pieces.join(""));
export const some = (arbitrary, count) => fc.array(arbitrary, { minLength: count, maxLength: count });
export const numbered = (prefix, values) =>
  Object.fromEntries(values.map((value, index) => [`${prefix}${index}`, value]));
export const hex = (text) => Buffer.from(text).toString("hex");

export const SEEDED = {
  numRuns: Number(process.env.PROPERTY_RUNS ?? 2),
  seed: Number(process.env.PROPERTY_SEED ?? 1),
  endOnFailure: true,
};
