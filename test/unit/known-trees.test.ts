import fs from "node:fs";
import { join } from "node:path";
import { scanTree } from "../../provider/host/tree";
import { scanContextFolder } from "../../provider/image/context";
import { parseDockerignore } from "../../provider/image/dockerignore";
import { tempFolder, writeFiles } from "../support/folder";

afterEach(() => jest.restoreAllMocks());

test("a large context is recalled while nothing in it changes, and scanned after any change that counts", async () => {
  const trees = join((process.env.BERTH_CACHE_DIR = tempFolder()), "trees-1");
  const many = Array.from({ length: 2000 }, (_, index) => [`many/${index}`, "one"]);
  const folder = tempFolder({
    ...Object.fromEntries(many),
    ...{ ".dockerignore": ".*\nlogs\n!logs/kept", "logs/old": "", ".git/index": "", "-odd\nname/file": "" },
  });
  const at = (path: string) => join(folder, path);
  const looks = jest.spyOn(fs, "lstatSync");
  const scan = async () => {
    const expected = await scanTree(folder, parseDockerignore(fs.readFileSync(at(".dockerignore"), "utf8")));
    looks.mockClear();
    const { digest, entries } = await scanContextFolder(folder, { path: [], base: folder });
    expect(JSON.stringify([digest, entries])).toBe(JSON.stringify([expected.digest, expected.entries]));
    return looks.mock.calls.length > 0 ? "scanned" : "recalled";
  };
  fs.utimesSync(at("many/7"), 1000, 1000);
  // Files that have only just been written are not trusted yet.
  writeFiles(folder, { "many/8": "new" });
  jest.spyOn(Date, "now").mockReturnValue(Date.now());
  expect([await scan(), await scan()]).toEqual(["scanned", "scanned"]);
  jest.spyOn(Date, "now").mockReturnValue(Date.now() + 600_000);
  expect([await scan(), await scan()]).toEqual(["scanned", "recalled"]);
  writeFiles(folder, { ".git/other": "" });
  expect(await scan()).toBe("recalled");

  for (const change of [
    () => (fs.writeFileSync(at("many/7"), "two"), fs.utimesSync(at("many/7"), 1000, 1000)),
    () => fs.chmodSync(at("many/7"), 0o755),
    () => fs.renameSync(at("many/7"), at("many/seven")),
    () => fs.mkdirSync(at("empty")),
    () => writeFiles(folder, { "empty/file": "" }),
    () => writeFiles(folder, { "logs/kept": "" }),
    () => fs.rmSync(at("-odd\nname"), { recursive: true }),
    () => fs.truncateSync(join(trees, fs.readdirSync(trees)[0]), 9000),
    () => writeFiles(folder, { ".dockerignore": "empty" }),
  ]) {
    change();
    expect([await scan(), await scan()]).toEqual(["scanned", "recalled"]);
  }
});
