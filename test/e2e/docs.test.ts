import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import MarkdownIt from "markdown-it";
import { parse } from "yaml";
import { ROOT, tempFolder, writeFiles } from "../support/folder";

const below = (folder, pattern) =>
  readdirSync(join(ROOT, folder), { recursive: true })
    .map((name) => join(folder, String(name)))
    .filter((name) => pattern.test(name));
const PAGES = ["README.md", ...below("docs", /\.md$/), ...below("examples", /\.md$/)];
const tokensOf = (page) => new MarkdownIt().parse(readFileSync(join(ROOT, page), "utf8"), {});
const samplesIn = (language) =>
  PAGES.flatMap((page) =>
    tokensOf(page)
      .filter(({ type, info }) => type === "fence" && info === language)
      .map(({ content, map }) => [`${page.replaceAll("/", "-")}-${map[0] + 1}`, content]),
  );

/** What the samples take for granted. */
const GIVEN = `
  declare const berth: typeof import("pulumi-berth"), docker: typeof import("@pulumi/docker");
  declare const config: import("@pulumi/pulumi").Config;
  declare const host: import("pulumi-berth").HostArgs, db1: typeof host, web1: typeof host;
  declare const app: import("pulumi-berth").Image, baseImage: typeof app, site: import("pulumi-berth").BuildStep;
  declare const db: import("pulumi-berth").SystemdContainer, web: typeof db, stack: import("pulumi-berth").ComposeStack;
  declare const shop: import("pulumi-berth").ComposeStackArgs, dockerfile: import("pulumi-berth").Dockerfile;
  declare const url: string, sha256: string, env: Record<string, string>;`;

test("every code sample compiles", () => {
  const samples = [...samplesIn("ts"), ...samplesIn("js")];
  expect(samples.length).toBeGreaterThan(20);
  const compilerOptions = {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    target: "es2022",
    module: "preserve",
    moduleDetection: "force",
    types: ["node"],
  };
  const folder = tempFolder({ "given.d.ts": GIVEN, "tsconfig.json": { compilerOptions }, "node_modules/.keep": "" });
  writeFiles(folder, Object.fromEntries(samples.map(([name, text]) => [`${name}.ts`, text])));
  symlinkSync(ROOT, join(folder, "node_modules/pulumi-berth"));
  for (const scope of ["@pulumi", "@types"])
    symlinkSync(join(ROOT, "node_modules", scope), join(folder, "node_modules", scope));
  const { status, stdout } = spawnSync(join(ROOT, "node_modules/.bin/tsc"), { cwd: folder, encoding: "utf8" });
  expect([stdout, status]).toEqual(["", 0]);
});

test("every YAML sample and workflow parses, and every link leads somewhere", () => {
  const workflows = below("templates", /\.yml$/).map((name) => readFileSync(join(ROOT, name), "utf8"));
  for (const text of [...samplesIn("yaml").map(([, sample]) => sample), ...workflows])
    expect(parse(text, { merge: true })).toEqual(expect.any(Object));
  const anchorsOf = (page) =>
    readFileSync(join(ROOT, page), "utf8")
      .match(/(?<=^#+ ).*/gm)
      .map((title) =>
        title
          .toLowerCase()
          .replace(/[^\w -]/g, "")
          .replaceAll(" ", "-"),
      );
  const broken = PAGES.flatMap((page) =>
    tokensOf(page)
      .flatMap(({ children }) => children ?? [])
      .flatMap((token) => token.attrGet("href") ?? [])
      .filter((link) => {
        const [file, anchor] = link.split("#");
        const target = file === "" ? page : join(dirname(page), file);
        return (
          !link.startsWith("http") &&
          !(existsSync(join(ROOT, target)) && (!anchor || anchorsOf(target).includes(anchor)))
        );
      })
      .map((link) => `${page}: ${link}`),
  );
  expect(broken).toEqual([]);
});
