import { Secrets } from "../../provider/common/secrets";
import { decodeText } from "../../provider/common/text";
import { UNKNOWN } from "../../provider/common/unknown";
import { deriveProjectName } from "../../provider/compose/resolve";
import { decode, encode } from "../../provider/plugin/values";
import { changesBetween } from "../../provider/common/changes";

const wrapped = (value) => ({ "4dabf18193072939515e22adb298388d": "1b47061264138c4ac30d75fd1eb44270", value });
const WIRE_UNKNOWN = "04da6b54-80e4-46f7-96ec-b56ff0331ba9";

test("whatever holds a secret or an unknown goes back to Pulumi as one", () => {
  const secrets = new Secrets();
  const plain = decode(
    { a: wrapped({ password: "p@ss word", port: 5432, pin: "42" }), b: WIRE_UNKNOWN, c: null },
    secrets,
  );
  expect(plain).toEqual({ a: { password: "p@ss word", port: 5432, pin: "42" }, b: UNKNOWN });
  const model = {
    url: "db://p@ss word@db",
    port: 5432,
    split: ["x", "p@ss", "word"],
    short: "pin=42",
    other: "8420",
    later: `a${UNKNOWN}`,
  };
  expect(encode(model, secrets)).toEqual({
    url: wrapped("db://p@ss word@db"),
    port: wrapped(5432),
    split: ["x", wrapped("p@ss"), wrapped("word")],
    short: wrapped("pin=42"),
    other: "8420",
    later: WIRE_UNKNOWN,
  });
});

test("messages are redacted of every operation's secrets, however tools spell them", () => {
  const run = new Secrets();
  new Secrets(run).add('a$b"c d');
  new Secrets(run).add("first line\nsecond line\n");
  expect(new Secrets(run).redact('a$b"c d, a$$b"c d, a$b\\"c d, a%24b%22c%20d,   second line')).toBe(
    "[secret], [secret], [secret], [secret],   [secret]",
  );
});

test("changes are the smallest parts that differ", () => {
  expect(changesBetween({ a: { b: 1, c: [1, 2] }, d: 1 }, { a: { c: [1, 3, 4], b: 1 }, e: 1 })).toEqual([
    { path: ["a", "c", 1], kind: "update" },
    { path: ["a", "c", 2], kind: "add" },
    { path: ["d"], kind: "delete" },
    { path: ["e"], kind: "add" },
  ]);
});

test.each([
  ["a byte-order mark and CRLF", Buffer.from("\uFEFFA=é\r\nB=1\r\n")],
  ["UTF-16", Buffer.from("\uFEFFA=é\r\nB=1\r\n", "utf16le")],
  ["UTF-16, big-endian", Buffer.from("\uFEFFA=é\nB=1\n", "utf16le").swap16()],
  ["UTF-16 with no mark", Buffer.from("A=é\nB=1\n", "utf16le")],
])("text with %s reads like clean text", (_, bytes) => {
  expect(decodeText(bytes)).toBe("A=é\nB=1\n");
});

test("derived project names are legal, and do not collide", () => {
  const names = ["My.App", "my.app", "my-app", "My App", "é", "è", "x".repeat(300)].map((name) =>
    deriveProjectName(["shop", "accept", name]),
  );
  expect(names[2]).toBe("shop-accept-my-app");
  expect(new Set(names).size).toBe(names.length);
  for (const name of names) expect(name).toMatch(/^[a-z0-9][a-z0-9_-]{0,99}$/);
});
