import { execFileSync } from "node:child_process";
import { chmodSync, existsSync, lstatSync, readdirSync, readFileSync, readlinkSync, rmSync, utimesSync } from "node:fs";
import { dirname, join } from "node:path";
import { gzipSync } from "node:zlib";
import { tempFolder, writeFiles } from "../support/folder";
import { Pipeline, tarOf } from "../support/pipeline";

const LONG = `${"long-".repeat(30)}ä`;

/** Has the system's tools pack a JDK. */
function packedBy(command) {
  const folder = tempFolder({
    "jdk-21/bin/java": "java",
    "jdk-21/lib/src.zip": "sources",
    "jdk-21/lib/modules": "modules",
    [`jdk-21/lib/${LONG}`]: "long",
    "jdk-21/man/man1/java.1": "manual",
    "jdk-21/conf/secret": "secret",
  });
  chmodSync(join(folder, "jdk-21/bin/java"), 0o755);
  chmodSync(join(folder, "jdk-21/conf/secret"), 0o440);
  chmodSync(join(folder, "jdk-21/conf"), 0o750);
  execFileSync("sh", ["-ec", `ln -s ../bin/java jdk-21/lib/java; ${command}`], { cwd: folder });
  return readFileSync(join(folder, "archive"));
}

const ZIP = `python3 -c '
import os, zipfile
with zipfile.ZipFile("archive", "w", zipfile.ZIP_DEFLATED) as z:
    for top, _, names in os.walk("jdk-21"):
        z.write(top)
        for path in (f"{top}/{name}" for name in names):
            if not os.path.islink(path): z.write(path); continue
            info = zipfile.ZipInfo(path); info.external_attr = os.lstat(path).st_mode << 16
            z.writestr(info, os.readlink(path))'`;
const zipOf = (entries) =>
  packedBy(`python3 -c '
import zipfile
with zipfile.ZipFile("archive", "w") as z:
    for name, text in ${JSON.stringify(entries)}: z.writestr(name, text)'`);

async function unpacked(archive, args = {}) {
  const pipeline = new Pipeline({ archive });
  const state = await pipeline.up("Extraction", { archive: "archive", ...args });
  const path = await pipeline.path(state);
  const describe = (name) => {
    const stats = lstatSync(join(path, name));
    if (stats.isSymbolicLink()) return `-> ${readlinkSync(join(path, name))}`;
    return `${(stats.mode & 0o7777).toString(8)} ${stats.isFile() ? readFileSync(join(path, name)) : "/"}`;
  };
  const names = execFileSync("find", [".", "-mindepth", "1", "-printf", "%P\\n"], { cwd: path, encoding: "utf8" });
  const files = Object.fromEntries(
    names
      .trim()
      .split("\n")
      .map((name) => [name, describe(name)]),
  );
  return { files, state, pipeline, path };
}

test.each([
  ["tar", "tar -cf archive --format=gnu ./jdk-21"],
  ["tar.gz", "tar -czf archive --format=pax jdk-21"],
  ["zip", ZIP],
])("a %s is trimmed, with its modes and links", async (_, command) => {
  const { files, state } = await unpacked(packedBy(command), {
    strip: 1,
    exclude: ["man", { regex: "\\.ZIP$", flags: "gi" }],
  });
  expect(files).toEqual({
    bin: "755 /",
    "bin/java": "755 java",
    conf: "750 /",
    "conf/secret": "440 secret",
    lib: "755 /",
    "lib/java": "-> ../bin/java",
    "lib/modules": "644 modules",
    [`lib/${LONG}`]: "644 long",
  });
  expect(state).toMatchObject({ files: 5, size: 21, skippedSize: 13 });
});

test("exclude wins over include, and a pattern that matches nothing is reported", async () => {
  const archive = packedBy("tar -cf archive jdk-21");
  const { files, pipeline } = await unpacked(archive, {
    include: ["*/{bin,conf}/*", "**/*.1", "bin"],
    exclude: ["**/java"],
  });
  expect(Object.keys(files).sort()).toEqual(
    ["", "/conf", "/conf/secret", "/man", "/man/man1", "/man/man1/java.1"].map((path) => `jdk-21${path}`),
  );
  expect(files["jdk-21/conf"]).toBe("750 /");
  expect(pipeline.resources.Extraction.output).toMatch(/^include: bin matches nothing .* There are: jdk-21.\n$/);
});

test("a hard link gets its bytes though the original is left out; the last of two entries wins; nothing is setuid here", async () => {
  const archive = await tarOf([
    { name: "gone", content: "shared", mode: 0o4755 },
    { name: "a", type: "link", linkname: "gone" },
    { name: "b", type: "link", linkname: "gone" },
    { name: "c", type: "symlink", linkname: "a" },
    { name: "c", content: "second" },
    { name: "d", type: "link", linkname: "c" },
    { name: "pipe", type: "fifo" },
  ]);
  const { files } = await unpacked(archive, { exclude: ["gone"] });
  expect(files).toEqual({ a: "755 shared", b: "755 shared", c: "644 second", d: "644 second" });
});

test("only the archive's bytes and the patterns make a diff, and a missing result is made again", async () => {
  const { pipeline, path, state } = await unpacked(await tarOf([{ name: "a", content: "1" }]));
  rmSync(join(path, "a"));
  writeFiles(pipeline.folder, { moved: readFileSync(join(pipeline.folder, "archive")) });
  expect(await pipeline.nextRun().preview("Extraction", { archive: "moved", maxEntries: 5 })).toEqual([]);
  expect(readFileSync(join(await pipeline.path(state), "a"), "utf8")).toBe("1");

  utimesSync(dirname(path), 1, 1);
  writeFiles(pipeline.folder, { moved: await tarOf([{ name: "a", content: "2" }]) });
  expect(await pipeline.nextRun().preview("Extraction", { archive: "moved" })).toEqual(["archiveDigest", "source"]);
  await pipeline.up("Extraction", { archive: "moved" });
  expect(existsSync(path)).toBe(false);
});

const link = (name, linkname) => ({ name, linkname, type: "symlink" });
const outside = tempFolder();

test.each([
  ["a path upwards", () => tarOf([{ name: "a/../../evil" }]), { strip: 2 }, "a/../../evil, which leads out"],
  ["an absolute path", () => tarOf([{ name: `${outside}/evil` }]), {}, "which leads out"],
  ["a zip's path upwards", () => zipOf([["..\\evil", ""]]), {}, "../evil, which leads out"],
  [
    "a file through a link",
    () => tarOf([link("a", outside), { name: "a/evil" }]),
    { allowOutsideLinks: true },
    "below a, which is a link",
  ],
  ["an outside link", () => tarOf([link("a", outside)]), {}, "set allowOutsideLinks"],
  [
    "a link that leaves through another",
    () => tarOf([link("b", "a/.."), link("a", ".")]),
    {},
    "b, a link to a/.. outside",
  ],
  ["a link that strip leads out", () => tarOf([link("top/a", "../x")]), { strip: 1 }, "outside the folder"],
  ["a hard link out", () => tarOf([{ name: "a", type: "link", linkname: "../x" }]), {}, "which leads out"],
  ["too many entries", () => tarOf([{ name: "a" }, { name: "b" }]), { maxEntries: 1 }, "raise maxEntries"],
  [
    "a large zip",
    () =>
      zipOf([
        ["a", "12"],
        ["b", "34"],
      ]),
    { maxBytes: 3 },
    "raise maxBytes",
  ],
  [
    "a header that announces too much",
    async () => gzipSync((await tarOf([{ name: "a", content: "x".repeat(2000) }])).subarray(0, 512)),
    { maxBytes: 1000 },
    "raise maxBytes",
  ],
  [
    "copies past the limit",
    () =>
      tarOf([
        { name: "a", content: "12" },
        { name: "b", type: "link", linkname: "a" },
      ]),
    { maxBytes: 3 },
    "raise maxBytes",
  ],
  ["half a tar.gz", () => packedBy("tar -cz jdk-21 | head -c 200 >archive"), {}, "archive: is damaged"],
  [
    "half a tar",
    async () => (await tarOf([{ name: "a", content: "x".repeat(2000) }])).subarray(0, 1024),
    {},
    "archive: is damaged",
  ],
  [
    "a zip with a changed byte",
    () =>
      Buffer.from(
        zipOf([["a", "sound"]])
          .toString("latin1")
          .replace("sound", "wound"),
        "latin1",
      ),
    {},
    "checksum of a is wrong",
  ],
  ["a sparse file", () => packedBy("truncate -s 1M holes; tar -cSf archive --format=pax holes"), {}, "sparse file"],
  ["a login page", () => "\n<!DOCTYPE html>", {}, "is a web page"],
  ["xz", () => Buffer.from("fd377a585a0000", "hex"), {}, "compressed with xz"],
  ["other text", () => "text ".repeat(200), {}, "not a tar, tar.gz or zip"],
  ["a strip too deep", () => tarOf([{ name: "a/b" }]), { strip: 2 }, "strip: leaves nothing"],
  ["an include without strip", () => tarOf([{ name: "a/b" }]), { include: ["b"] }, "include: leaves nothing"],
  ["a broken pattern", () => "", { exclude: [{ regex: "(" }] }, "exclude[0]: is not a valid glob"],
])("%s is refused, and nothing is written", async (_, make, args, message) => {
  const pipeline = new Pipeline({ archive: await make() });
  expect(await pipeline.upFails("Extraction", { archive: "archive", ...args })).toContain(message);
  expect(
    [...readdirSync(outside), ...readdirSync(pipeline.cache, { recursive: true })].filter(
      (name) => !/^v1(\/(locks|work))?$/.test(String(name)),
    ),
  ).toEqual([]);
});

test("an outside link is kept on request", async () => {
  const { files } = await unpacked(await tarOf([link("cacerts", "/etc/ssl/cacerts")]), { allowOutsideLinks: true });
  expect(files).toEqual({ cacerts: "-> /etc/ssl/cacerts" });
});
