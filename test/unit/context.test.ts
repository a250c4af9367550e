import { chmodSync, renameSync, symlinkSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { archiveOf } from "../../provider/host/archive";
import { readBuildContext, withTag } from "../../provider/image";
import { parseDockerignore } from "../../provider/image/dockerignore";
import { tempFolder, writeFiles } from "../support/folder";

const read = (folder) => readBuildContext(folder, {}, { path: ["context"], base: folder });

async function changesDigest(change) {
  const folder = tempFolder({
    Dockerfile: "FROM a",
    ".dockerignore": "dir\n!dir/keep",
    file: "1",
    "dir/keep": "1",
    "dir/drop": "1",
  });
  const before = (await read(folder)).digest;
  change(folder);
  return (await read(folder)).digest !== before;
}

test.each([
  ["an edit", true, (folder) => writeFiles(folder, { file: "2" })],
  ["an edit to a file that is included again", true, (folder) => writeFiles(folder, { "dir/keep": "2" })],
  ["a rename", true, (folder) => renameSync(join(folder, "file"), join(folder, "other"))],
  ["the executable bit", true, (folder) => chmodSync(join(folder, "file"), 0o755)],
  ["a dangling link", true, (folder) => symlinkSync("absent", join(folder, "link"))],
  ["an edit to an ignored file", false, (folder) => writeFiles(folder, { "dir/drop": "2" })],
  ["another umask", false, (folder) => chmodSync(join(folder, "file"), 0o600)],
  ["a touch", false, (folder) => utimesSync(join(folder, "file"), 1, 1)],
])("%s changes the digest: %s", async (_, expected, change) => {
  expect(await changesDigest(change)).toBe(expected);
});

test("an excluded folder is entered only where a pattern could include something in it", () => {
  const filter = parseDockerignore("*\n!p/*/src");
  expect(["p", "p/a", "p/a/node_modules", "node_modules"].map(filter.looksInside)).toEqual([true, true, false, false]);
});

test("a .dockerignore from Windows works, and a broken pattern names its line", async () => {
  const folder = tempFolder({ Dockerfile: "FROM a", ".dockerignore": "\uFEFFa\r\nb\r\n", a: "", b: "" });
  expect((await read(folder)).tree.entries.map(({ path }) => path)).toEqual(["", ".dockerignore", "Dockerfile"]);
  writeFiles(folder, { ".dockerignore": "a\n[b" });
  await expect(read(folder)).rejects.toThrow(".dockerignore cannot be used: line 2 ([b) is not a valid pattern");
});

test.each(["2", "longer", ""])("a file that becomes %j after the plan is not sent", async (content) => {
  const folder = tempFolder({ Dockerfile: "FROM a", file: "1" });
  const { tree } = await read(folder);
  writeFiles(folder, { file: content });
  await expect(archiveOf({ context: tree }).toArray()).rejects.toThrow("file changed after the plan was made");
});

test.each([
  ["app", "app:2"],
  ["host:5000/app", "host:5000/app:2"],
  ["host:5000/app:1", "host:5000/app:2"],
  ["app@sha256:abc", "app:2"],
  ["host:5000/app:1@sha256:abc", "host:5000/app:2"],
])("retagging %s gives %s", (reference, expected) => {
  expect(withTag(reference, "2")).toBe(expected);
});
