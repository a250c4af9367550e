import { existsSync, readdirSync, readFileSync, rmSync, symlinkSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { tempFolder, writeFiles } from "../support/folder";
import { Pipeline, tarOf } from "../support/pipeline";

const read = (...parts) => readFileSync(join(...parts), "utf8");

test("it runs again only when an input changes, or its output is missing", async () => {
  const runs = join(tempFolder({ runs: "" }), "runs");
  const pipeline = new Pipeline({ "pages/a.md": "a", "pages/draft.md": "d", "pages/notes.txt": "n", other: "" });
  const args = {
    command: `
      printf . >>"$RUNS"
      mkdir public
      cat pages/* >public/index.html`,
    inputs: ["pages/*.md"],
    exclude: ["**/draft.md"],
    env: { RUNS: runs },
    secrets: { TOKEN: "first-token" },
    outputs: "public",
  };
  const page = async (more = {}) => {
    const path = await pipeline.path(await pipeline.nextRun().up("BuildStep", { ...args, ...more }));
    return [read(path, "index.html"), read(runs).length, path] as const;
  };
  await pipeline.preview("BuildStep", args);
  expect(read(runs)).toBe("");
  expect(await page()).toMatchObject({ 0: "a", 1: 1 });

  writeFiles(pipeline.folder, { "pages/notes.txt": "changed", "pages/draft.md": "changed", other: "changed" });
  utimesSync(join(pipeline.folder, "pages/a.md"), 1, 1);
  expect(await page({ secrets: { TOKEN: "second-token" } })).toMatchObject({ 0: "a", 1: 1 });
  expect(JSON.stringify(pipeline.resources.BuildStep.stored)).not.toContain("-token");

  writeFiles(pipeline.folder, { "pages/b.md": "b" });
  const [text, count, path] = await page();
  expect([text, count]).toEqual(["ab", 2]);
  rmSync(join(path, "index.html"));
  expect(await pipeline.nextRun().preview("BuildStep", args)).toEqual([]);
  expect(await page()).toMatchObject({ 0: "ab", 1: 3 });

  rmSync(join(pipeline.folder, "pages/b.md"));
  expect(await page()).toMatchObject({ 0: "a", 1: 3 });
  expect(existsSync(join(pipeline.folder, "public"))).toBe(false);
});

test("it takes other resources' files, which are made again at need, and cannot change them", async () => {
  const archive = await tarOf([{ name: "bin/tool", mode: 0o755, content: '#!/bin/sh\necho "made $1"' }]);
  const pipeline = new Pipeline({ archive, "app/odd [1].txt": "odd", "shared/file": "shared" });
  const program = async () => {
    const tools = await pipeline.up("Extraction", { archive: "archive" });
    const first = await pipeline.up("BuildStep", {
      directory: "app",
      inputs: ["odd [1].txt", { from: `${tools.source}/bin`, to: "tools" }, { from: "../shared/file", to: "in/file" }],
      command: [
        "sh",
        "-ec",
        'mkdir -p out/deep; tools/tool "$0" | cat - odd* in/file >out/deep/a; : >tools/tool; : >in/file; : >b',
        "$HOME 'x'",
      ],
      outputs: ["out/deep/a", "./b", "out/deep"],
    });
    return pipeline.up(
      "BuildStep",
      {
        inputs: [first.source],
        command: "find . -type f | sort | cat - out/deep/a >../list; mv ../list .",
        outputs: "list",
      },
      "second",
    );
  };
  const expected = "./b\n./out/deep/a\nmade $HOME 'x'\noddshared";
  expect(read(await pipeline.path(await program()))).toBe(expected);
  pipeline.onAnotherMachine();
  const state = await program();
  expect(readdirSync(pipeline.cache)).toEqual([]);
  expect(read(await pipeline.path(state))).toBe(expected);
  expect(read(await pipeline.path(pipeline.resources.Extraction.state), "bin/tool")).toContain("made");
});

test.each([
  [
    { command: "echo the $TOKEN is bad\nsh -c 'exit 3'\ntouch out", secrets: { TOKEN: "canary" } },
    "exit code 3\nIt said:\n  the [secret] is bad",
  ],
  [{ command: "cat file >out" }, "file: No such file"],
  [{ command: "true" }, "outputs: the command made no out."],
  [
    { command: "echo started; sleep 60", timeoutSeconds: 2 },
    "timed out after 2 s (timeoutSeconds)\nIt said:\n  started",
  ],
  [{ inputs: ["absent"] }, "inputs[0]: absent does not exist"],
  [{ inputs: ["file", "*.md"] }, "inputs[1]: *.md matches nothing"],
  [{ inputs: ["../other"] }, "lies outside the step's directory"],
  [{ inputs: ["file", { from: "file", to: "file/below" }] }, "two of them are at file"],
  [{ outputs: "../out" }, "outputs: leads out"],
  [{ host: { ssh: "web1" } }, "host: is for a step that runs in a builder image"],
])("%j fails, and leaves nothing", async (args, message) => {
  const pipeline = new Pipeline({ file: "undeclared" });
  expect(await pipeline.upFails("BuildStep", { command: "touch out", outputs: "out", ...args })).toContain(message);
  expect(
    readdirSync(pipeline.cache, { recursive: true }).filter((name) => !/^v1(\/(locks|work))?$/.test(String(name))),
  ).toEqual([]);
});

test("what one stack made with its secrets is not served to another", async () => {
  const accept = new Pipeline();
  const made = async (pipeline, TOKEN) =>
    read(
      await pipeline.path(
        await pipeline.up("BuildStep", { command: "printf $TOKEN >out", secrets: { TOKEN }, outputs: "out" }),
      ),
    );
  const production = new Pipeline({}, accept.cache);
  expect([await made(accept, "first"), await made(production, "second")]).toEqual(["first", "second"]);
});

test("an input that is a link means its target, a lost link is reported, and a daemon is not waited for", async () => {
  const shared = tempFolder({ file: "1" });
  const pipeline = new Pipeline();
  symlinkSync(shared, join(pipeline.folder, "config"));
  const command = "sleep 30 & mkdir out; echo $! >out/pid; cp config/file out; ln -s ../config out/lost";
  const args = { command, inputs: ["config"], outputs: "out", timeoutSeconds: 20 };
  const path = await pipeline.path(await pipeline.up("BuildStep", args));
  process.kill(Number(read(path, "pid")));
  expect(pipeline.resources.BuildStep.output).toContain("out/lost is a link to ../config");
  writeFiles(shared, { file: "2" });
  expect([read(path, "file"), await pipeline.nextRun().preview("BuildStep", args)]).toEqual([
    "1",
    ["sources.0", "source"],
  ]);
});
