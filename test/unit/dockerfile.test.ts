import { Dockerfile, expand, from } from "../../components/dockerfile";
import { plain } from "../../components/plain";
import { secret } from "../support/deployment";
import { tempFolder, writeFiles } from "../support/folder";
import { Pipeline } from "../support/pipeline";

const FILES = { "app/main.js": "1", "app/debug.log": "", "app/.dockerignore": "*.log", "lib/main.js": "2", unused: "" };

async function planned(args, pipeline = new Pipeline(FILES)) {
  const image = pipeline.nextRun().resource("Image");
  return (await image.plan(plain({ repository: "app", ...args }))).inputs;
}

test("a preview shows it as a Dockerfile", async () => {
  const dockerfile = new Dockerfile()
    .arg("BASE", "busybox:1.37")
    .from(expand("$BASE"), { as: "build", platform: expand("$BUILDPLATFORM") })
    .copy("app/main.js", "/a/")
    .copy("lib/main.js", "/my lib/", { chown: "1:1" })
    .run(
      `
        make
        make check
      `,
      { mounts: [{ type: "cache", target: "/cache" }] },
    )
    .from("scratch")
    .copy("/out", "/", { from: "build" })
    .env({ PATH: expand("/bin:$PATH"), PRICE: "$5" });
  expect((await planned({ dockerfile })).steps).toEqual([
    "ARG BASE=busybox:1.37",
    "FROM --platform=$BUILDPLATFORM $BASE AS build",
    "COPY main.js /a/",
    'COPY --chown=1:1 ["2/main.js", "\\"/my lib/\\""]',
    "RUN --mount=type=cache,target=/cache <<'END'\nset -e\nmake\nmake check\nEND",
    "FROM scratch",
    "COPY --from=build /out /",
    'ENV PATH=/bin:$PATH PRICE="\\$5"',
  ]);
});

test("only what is copied is content, wherever the checkout is", async () => {
  const dockerfile = from("a:1")
    .copy("app", "/app")
    .copy(".", "/src", { include: [/^lib\//] });
  const pipeline = new Pipeline(FILES);
  const { ref } = await planned({ dockerfile }, pipeline);
  pipeline.folder = tempFolder({ ...FILES, unused: "changed", "app/debug.log": "changed" });
  expect((await planned({ dockerfile, tags: ["a"], secrets: { a: "b" }, cacheFrom: ["a"] }, pipeline)).ref).toBe(ref);
  writeFiles(pipeline.folder, { "lib/main.js": "changed" });
  expect((await planned({ dockerfile }, pipeline)).ref).not.toBe(ref);
});

test("the tag of a plain Dockerfile stays what it was released as", async () => {
  const pipeline = new Pipeline({ Dockerfile: "FROM a", file: "1" });
  expect((await planned({ context: ".", buildArgs: { A: "1" } }, pipeline)).ref).toBe("app:7caff6870d6cd7e7");
});

test("a step that holds a secret is encrypted, however it is quoted", async () => {
  const args = plain({ repository: "a", dockerfile: from("a:1").env({ A: secret('can"ary$') }) });
  const { wire } = await new Pipeline().resource("Image").plan(args);
  expect(wire.steps).toEqual(["FROM a:1", secret('ENV A="can\\"ary\\$"')]);
});

test.each([
  [{}, "context: is missing. Name the folder to build from, or give a typed dockerfile"],
  [{ dockerfile: from("a"), context: "app" }, "context: is not used by a typed Dockerfile"],
  [{ dockerfile: new Dockerfile().run("a").from("a") }, "dockerfile[0].run: comes before the first from"],
  [{ dockerfile: from("@base") }, "dockerfile[0].from.image: is a reference"],
  [{ dockerfile: from("a", { as: "build" }).from("a").copy("a", "b", { from: "biuld" }) }, 'Did you mean "build"?'],
  [{ dockerfile: from("a", { as: "x" }).from("a", { as: "x" }) }, "dockerfile[1].from.as: an earlier stage"],
  [{ dockerfile: from("a", { as: "test" }), target: "tset" }, "target: tset is not a stage"],
  [{ dockerfile: from("a").copy("absent", "/") }, "dockerfile[1].copy.source: absent does not exist"],
  [{ dockerfile: from("a").copy("app/*.ts", "/") }, "nothing in app/ matches"],
  [{ dockerfile: from("a").copy("app/**/*.js", "/") }, "Copy the folder, with include"],
  [{ dockerfile: from("a").copy("app", "/", { chwon: "a" }) }, 'Did you mean "chown"?'],
  [{ dockerfile: from("a").workdir("/a\nRUN b") }, "dockerfile[1].workdir: has a line break"],
  [{ dockerfile: from("a").run("a", { mounts: [{ type: "secret", id: "npm" }] }) }, "npm is not in secrets"],
  [{ archive: "unused", labels: { a: "b" } }, "labels: is for a build from a Dockerfile"],
  [{ archive: "app" }, "archive: is a folder"],
  [{ nix: { file: "a", flake: "b" } }, "nix: needs file or flake"],
  [{ dockerfile: from("a"), tags: ["a:b"] }, "tags[0]: is not a tag"],
  [{ dockerfile: from("a"), cacheTo: ["type=local,dest=cache"] }, "cacheTo[0]: names a relative folder"],
])("mistake %# is refused before any build", async (args, message) => {
  await expect(planned(args)).rejects.toThrow(message);
});
