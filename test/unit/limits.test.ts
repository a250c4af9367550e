// Each is refused before any host is asked, so these need none.
import { join } from "node:path";
import { z } from "zod";
import { readHocon } from "../../cli/hocon";
import { properties } from "../../components/properties";
import { validate } from "../../provider/common/validate";
import { assertRunnable } from "../../provider/compose/resolve/refusals";
import { Deployment } from "../support/deployment";
import { tempFolder, writeFiles } from "../support/folder";

const range = (count: number) => Array.from({ length: count }, (_, index) => index);
const named = (count: number, value: unknown) => Object.fromEntries(range(count).map((index) => [`n${index}`, value]));
const nested = (depth: number) => range(depth).reduce((inner) => ({ a: inner }), {});
const doubling = (line: (next: number, last: number) => string) =>
  range(60)
    .map((n) => line(n + 1, n))
    .join("\n");

test.each([
  [
    "ComposeStack",
    { services: { web: { deploy: nested(200) } } },
    {},
    /^services.web.deploy: is nested more than 100 levels/,
  ],
  ["ComposeStack", { services: named(2001, { image: "a" }) }, {}, /^services: there are more than 2000/],
  ["ComposeStack", { env: { KEY: "x".repeat(1 << 17) } }, {}, /^env.KEY: is larger than the 128 kB/],
  [
    "ComposeStack",
    {},
    { "compose.yaml": Buffer.alloc(17 << 20, "#") },
    /compose.yaml cannot be read: it is larger than 16 MB/,
  ],
  [
    "ComposeStack",
    {},
    { "compose.yaml": `x: ${"[".repeat(1e6)}` },
    /compose.yaml cannot be read: it is nested more than 100/,
  ],
  [
    "ComposeStack",
    {},
    { "compose.yaml": `x:\n${"- ".repeat(5000)}a` },
    /compose.yaml cannot be read: .*nested more than 100/,
  ],
  ["ComposeStack", {}, { "compose.yaml": "x: &x\n  y: *x" }, /compose.yaml cannot be read: .*nested more than 100/],
  [
    "ComposeStack",
    {},
    { "compose.yaml": `x0: &x0 a\n${doubling((next, last) => `x${next}: &x${next} [*x${last}, *x${last}]`)}` },
    /compose.yaml cannot be read: its aliases expand/,
  ],
  [
    "ComposeStack",
    {},
    { "compose.yaml": { include: Object.keys(named(2001, 0)) }, ...named(2001, "{}") },
    /^files: the project has more than 2000 files/,
  ],
  ["Release", { members: named(1001, { target: {} }) }, {}, /^members: there are more than 1000/],
  [
    "SystemdContainer",
    { folder: "." },
    { "service.json": `{"tag": "a", "configs": ${'{"a":'.repeat(1e5)}{}${"}".repeat(1e5)}}` },
    /^folder: service.json: configs.a.a: is nested more than 100/,
  ],
])("%s past a limit, case %#", async (type, args, files, message) => {
  const app = new Deployment(type, {});
  writeFiles(app.folder, files);
  expect(await app.upFails(args)).toMatch(message);
});

test("values are counted", () => {
  expect(() => validate(z.any(), { profiles: Array(1_000_001) })).toThrow(/^profiles: has more than 1000000 values/);
});

test("a service that could not start, or would swamp its host, is refused by key", () => {
  const service = { image: "a", scale: 1001, command: ["a", "x".repeat(1 << 17)], environment: { A: "\0" } };
  expect(() => assertRunnable("web", service)).toThrow(
    /^services.web.scale: is more than 1000.*\nservices.web.environment.A: contains a NUL.*\nservices.web.command\[1\]: is larger/,
  );
  assertRunnable("web", { image: "a", scale: 1000, command: ["x".repeat((1 << 17) - 1)] });
});

const hocon = (text: string | Buffer, key = "x60") =>
  readHocon(join(tempFolder({ "a.conf": text }), "a.conf"), key, {}, () => {});

test.each([
  ["x0 = a\n" + doubling((next, last) => `x${next} = \${x${last}}\${x${last}}`), "expand too far"],
  ["x0 = []\n" + doubling((next, last) => `x${next} = [\${x${last}}, \${x${last}}]`), "expand too far"],
  ["x0 = {}\n" + doubling((next, last) => `x${next} { a = \${x${last}}, b = \${x${last}} }`), "expand too far"],
  [`x60 = ${"[".repeat(1e5)}`, "nested more than 200"],
  [Buffer.alloc(17 << 20, "#"), "larger than 16 MB"],
])("HOCON past a limit, case %#", (text, message) => {
  expect(() => hocon(text)).toThrow(message);
});

test("HOCON with a long chain of substitutions, or with many lines, is read", () => {
  expect(hocon("x0 = a\n" + doubling((next, last) => `x${next} = \${x${last}}`))).toBe("a");
  expect(
    hocon(
      range(20_000)
        .map((n) => `x${n} = ${n}\n`)
        .join(""),
    ),
  ).toBe("60");
});

test("references that expand to nothing cannot go on for ever", () => {
  const folder = tempFolder({ "a.properties": "x0=\n" + doubling((next, last) => `x${next}=@{x${last}}@{x${last}}`) });
  const values = properties(folder, "a", { profile: "test" });
  expect(values.get("x10")).toBe("");
  expect(() => values.get("x60")).toThrow("The references in x60 expand too far");
});
