import { isSecret, runtime } from "@pulumi/pulumi";
import { properties } from "../../components/properties";
import { decode, parse } from "../../components/properties/parse";
import { tempFolder } from "../support/folder";

beforeAll(() => runtime.setMocks({ newResource: () => undefined, call: () => ({}) }, "shop", "accept"));
beforeEach(() => runtime.setAllConfig({}));

test.each([
  ["a=1\nb : 2\n c\t3 \nd\ne==5\n=6", { a: "1", b: "2", c: "3 ", d: "", e: "=5", "": "6" }],
  ["a=one \\\r\n   two\\\r  three\\\n\nb=2", { a: "one twothree", b: "2" }],
  ["a=even\\\\\nb=odd\\\\\\\n c\nd=last\\", { a: "even\\", b: "odd\\c", d: "last" }],
  ["# comment \\\na=1\n  ! too\nb=\\\n#text", { a: "1", b: "#text" }],
  ["k\\ e\\=y=\\ \\u00e4\\uD83D\\uDE00\\t\\q", { "k e=y": " ä😀\tq" }],
  ["a=1\na=2\n__proto__=3", JSON.parse('{ "a": "2", "__proto__": "3" }')],
])("%j is read as Java reads it", (text, expected) => {
  expect([...parse(text)]).toEqual(Object.entries(expected));
});

test.each([
  ["UTF-8", Buffer.from("a=ä")],
  ["UTF-8 with a mark", Buffer.from("\uFEFFa=ä")],
  ["ISO-8859-1", Buffer.from("a=ä", "latin1")],
  ["UTF-16", Buffer.from("\uFEFFa=ä", "utf16le")],
  ["UTF-16, big-endian, with no mark", Buffer.from("a=ä", "utf16le").swap16()],
])("%s is decoded", (_, bytes) => {
  expect(decode(bytes)).toBe("a=ä");
});

test.each([
  ["Windows-1251", "\xC2\xEE\xED\xEE"],
  ["Shift JIS", "\x96\xDC"],
  ["UTF-8 with a stray byte", "\xC3\xB6 \xEB"],
])("a value in %s is refused, and a comment is not", (_, text) => {
  expect(() => decode(Buffer.from(`a=1\nb=${text}`, "latin1"))).toThrow("line 2 is neither UTF-8 nor ISO-8859-1");
  expect(parse(decode(Buffer.from(`# ${text}\na=Größe`, "latin1"))).get("a")).toBe("Größe");
});

test("later layers win, and the config over all", () => {
  const folder = tempFolder({
    "images.dist.properties": "a=dist\nb=dist\nc=dist\nd=dist\ne=dist\nf=dist",
    "images.properties": "b=plain\nc=plain\nd=plain",
    "images.local.properties": "c=local\nd=local",
    "images.accept.properties": "d=accept\ne=accept",
    "images.other.properties": "d=other",
  });
  runtime.setAllConfig({ "shop:e": "project", "shop:f": "project", "images:f": "" });
  const found = properties(folder, "images");
  expect([..."abcdefg"].map((key) => found.get(key, "default"))).toEqual([
    "dist",
    "plain",
    "local",
    "accept",
    "project",
    "",
    "default",
  ]);
  expect(properties(folder, "images", { profile: "other" }).require("d")).toBe("other");
});

test("errors name the files that were searched, and the line", () => {
  const folder = tempFolder({ "a.properties": "", "b.local.properties": "\npath=C:\\users" });
  expect(() => properties(folder, "a").require("jdk.url")).toThrow(
    /jdk.url is not set. Searched:\n.*a.dist.properties \(absent\)\n.*a.properties\n.*a.local.properties \(absent\)\n.*a.accept.properties \(absent\)\n.*config set a:jdk.url/,
  );
  expect(() => properties(folder, "b")).toThrow("b.local.properties: line 2 has \\u without four hex digits");
  expect(() => properties(`${folder}/absent`, "a")).toThrow("is not a folder");
  expect(properties(".", "a").has("a")).toBe(false);
});

describe("references", () => {
  const folder = tempFolder({
    "a.properties":
      "version=21\nhost=web1\nsha256=x\njdk=jdk:@version\njdk.url=https://@host/jdk-@version.tar.gz\nloop=@{pool}\npool=@loop\nfar=@mirror/a",
  });
  test.each([
    ["@jdk.url", "https://web1/jdk-21.tar.gz"],
    ["@jdk", "jdk:21"],
    ["http://me:pw!@host:80/ http://a:@version/", "http://me:pw!@host:80/ http://a:21/"],
    ["v@{version}x", "v21x"],
    ["me@host app@sha256:ab /@scope/name a@@b", "me@host app@sha256:ab /@scope/name a@@b"],
    ["@@version @@{version}", "@version @{version}"],
  ])("%s is %s", (text, expected) => {
    expect(properties(folder, "a").resolve(text)).toBe(expected);
  });

  test.each([
    ["@jkd.url", "jkd.url is not set"],
    ["@far", "mirror is not set"],
    ["a-@{other}", "other is not set"],
    ["@loop", "loop -> pool -> loop"],
  ])("%s is refused", (text, message) => {
    expect(() => properties(folder, "a").resolve(text)).toThrow(message);
  });

  test("a secret stays one", async () => {
    runtime.setAllConfig({ "a:host": "me:pw@version" }, ["a:host"]);
    const found = properties(folder, "a");
    expect(() => found.get("jdk.url")).toThrow("host is a secret");
    const url = found.resolve("@jdk.url");
    expect([await isSecret(url), await url.promise()]).toEqual([true, "https://me:pw@version/jdk-21.tar.gz"]);
  });
});
