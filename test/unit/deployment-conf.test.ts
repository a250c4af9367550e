import { join } from "node:path";
import { readHocon } from "../../cli/hocon";
import { readDeploymentConf } from "../../cli/import/deployment-conf";
import { tempFolder } from "../support/folder";

const plain = (value) =>
  value instanceof Map
    ? Object.fromEntries([...value].map(([key, item]) => [key, plain(item)]))
    : Array.isArray(value)
      ? value.map(plain)
      : value;

function hocon(text, files = {}) {
  return plain(
    readHocon(join(tempFolder({ "main.conf": text, ...files }), "main.conf"), "a", { FROM_ENV: "env" }, () => {}),
  );
}

function conf(text) {
  const warnings = [];
  const environments = readDeploymentConf(join(tempFolder({ "d.conf": text }), "d.conf"), {}, (message) =>
    warnings.push(message),
  );
  return { environments, warnings };
}

test.each([
  ['{ "a": { "b": [1, true, null] } }', { b: ["1", "true", null] }],
  ["a = 00123456789012345678901234.10", "00123456789012345678901234.10"],
  ['a : two  words "and #more" // comment', "two  words and #more"],
  ['a.b."c.d" = 1, a { e f = 2, } # comment', { b: { "c.d": "1" }, "e f": "2" }],
  ["a {x=1}\na {y=2}\na.x = 3", { x: "3", y: "2" }],
  ["a {x=1}\na = null\na {y=2}", { y: "2" }],
  ['a = "\\u00e4\\n${b}"', "ä\n${b}"],
  ['a = """one\n"two\\""""', 'one\n"two\\"'],
  ["a = [\n1\n2,\n3,\n]\na += 4\na = ${a} [5]", ["1", "2", "3", "4", "5"]],
  ["a = ${base} { y = 2 }\nbase { x = 1, y = 1 }", { x: "1", y: "2" }],
  ["a { x = 1, y = ${a.x}-${FROM_ENV} }", { x: "1", y: "1-env" }],
  ["a { x = old, x = ${?UNSET}, y = ${?UNSET}, z = [${?UNSET}] }", { x: "old", z: [] }],
  ["a\n{\n__proto__ = 1\ninclude = 2\n}", JSON.parse('{ "__proto__": "1", "include": "2" }')],
  [Buffer.from("\ufeffa {\r\n x = é \r\n}\r\n", "utf16le"), { x: "é" }],
])("%j", (text, expected) => {
  expect(hocon(text)).toEqual(expected);
});

test("an include is read from beside its file, and refers to its own keys first", () => {
  const files = { "sub/keys.conf": 'x = 1\ny = ${x}${top}\ninclude "more"', "sub/more.json": '{ "z": 3 }' };
  expect(hocon('top = t\nx = no\na { include required(file("sub/keys.conf"))\ninclude "absent.conf" }', files)).toEqual(
    { x: "1", y: "1t", z: "3" },
  );
});

test.each([
  ["\na = http://host", /main.conf:2: .*found ':'.*needs double quotes/],
  ["a {\n b = 1\n", /main.conf:1: what opens here is not closed/],
  ["a = 1\n}\nb = 2", /main.conf:2: this '}' closes nothing/],
  ['a = "open\nb = 1', /:1: a quote is not closed/],
  ['a = "C:\\dir"', /Double the backslash/],
  ["a = ${UNSET}", /:1: \$\{UNSET\} is not defined/],
  ["a = ${b}\nb = ${a}", /refers to itself/],
  ["a { b = ${a} }", /contains itself/],
  ["a = [1] x", /joins text, lists and objects/],
  ["a..b = 1", /stray dot/],
  ["a = [1,,2]", /expected a value, but found ','/],
  ["title\na = 1", /:1: a key has no value/],
  ['include url("http://127.0.0.1/x")', /only files can be included/],
  ['include "main.conf"', /includes itself/],
  ['include required("absent")', /absent is required/],
  [Buffer.from("a = \xe4", "latin1"), /line 1 is not valid UTF-8/],
])("%j is refused", (text, message) => {
  expect(() => hocon(text)).toThrow(message);
});

const RANCHER = 'rancher { url = "https://r.example.com", stack = s, basic-auth { username = u, password = 007 } }';

test("an environment without rules gets the plugin's defaults", () => {
  expect(conf(`environments.test { ${RANCHER} }`)).toEqual({
    environments: [
      {
        name: "test",
        rules: { "berth:allowedBranches": ["*"], "berth:allowUncommittedChanges": true },
        rancher: { url: "https://r.example.com", stack: "s" },
        keys: { accessKey: "u", secretKey: "007" },
      },
    ],
    warnings: [],
  });
});

test("what will work otherwise than it did is pointed out", () => {
  const rest = 'allowed-branches = ["release/*"], allow-uncomitted-changes = false, rancher.basic-auth.password = null';
  expect(conf(`environments.test { ${RANCHER}, ${rest} }`).warnings).toEqual([
    expect.stringContaining('Did you mean "allow-uncommitted-changes"?'),
    expect.stringContaining("is a pattern in Berth"),
    expect.stringContaining("Set RANCHER_SECRET_KEY"),
  ]);
});

test("a rule that cannot be read is an error, not a rule switched off, and all faults are told", () => {
  const text = `environments { "a b" { ${RANCHER} }, c { allowed-branches = main, allow-uncommitted-changes = never, rancher.url = host } }`;
  expect(() => conf(text)).toThrow(
    /\["a b"\]: is no name[^]*branches: is not a list[^]*is not a boolean[^]*url: is not a URL[^]*stack: is missing/,
  );
  expect(() => conf("")).toThrow("has no environments");
});
