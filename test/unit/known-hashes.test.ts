import fs from "node:fs";
import { join } from "node:path";
import { scanTree } from "../../provider/host/tree";
import { tempFolder } from "../support/folder";

test("unchanged files are not read again, and an edit that keeps the size and the time is found", async () => {
  process.env.BERTH_CACHE_DIR = tempFolder();
  const folder = tempFolder(Object.fromEntries(Array.from({ length: 300 }, (_, index) => [`f${index}`, "one"])));
  const file = join(folder, "f7");
  fs.utimesSync(file, 1000, 1000);
  const reads = jest.spyOn(fs, "readFileSync");
  const scan = async () => {
    reads.mockClear();
    const { digest } = await scanTree(folder);
    return [digest, reads.mock.calls.filter(([path]) => String(path).startsWith(folder)).length];
  };
  // Files that have only just been written are not trusted yet.
  const [digest] = await scan();
  const later = jest.spyOn(Date, "now").mockReturnValue(Date.now() + 60_000);
  expect([await scan(), await scan()]).toEqual([
    [digest, 300],
    [digest, 0],
  ]);
  fs.writeFileSync(file, "two");
  fs.utimesSync(file, 1000, 1000);
  expect(await scan()).toEqual([expect.not.stringMatching(digest as string), 1]);
  later.mockRestore();
  reads.mockRestore();
});
