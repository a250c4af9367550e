import { execFileSync } from "node:child_process";
import { chmodSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { readBuildContext } from "../../provider/image";
import { tempFolder } from "../support/folder";
import { hostSpec, on } from "../support/hosts";
import { code, idle, js, Project, UP } from "../support/project";

const DOCKERFILE = "FROM busybox:1.37\nARG FLAVOUR\nENV FLAVOUR=$FLAVOUR\nCOPY . /app\n";
const imageProgram = (project, args = {}) =>
  `const app = new berth.Image("app", ${js({ repository: `shop/${project.name}`, context: "app", host: hostSpec(), ...args })});`;
const tags = async (project, host = "host1") =>
  (await on(host, `docker images --format '{{.Tag}}' shop/${project.name}`)).split("\n").filter(Boolean);

test("an Image is built in up only, tagged by content, and rebuilt only when that changes", async () => {
  const project = new Project({ "app/Dockerfile": DOCKERFILE, "app/file": "one", "app/.dockerignore": "*.log" });
  project.stack(
    { services: { web: idle() }, images: { web: code("app.ref") } },
    imageProgram(project, { buildArgs: { FLAVOUR: "a b $c" } }),
  );
  const [planned] = /shop\/\w+:[0-9a-f]{16}/.exec(await project.preview());
  expect(await tags(project)).toEqual([]);
  await project.up();
  expect(await project.inspect("web", "{{.Config.Image}} {{.Image}}")).toBe(
    `${planned} ${project.resource("Image").outputs.imageId}`,
  );
  expect(await project.exec("web", 'echo "$FLAVOUR"; cat /app/file')).toBe("a b $c\none");

  project.write({ "app/noise.log": "x" }).moveToAnotherCheckout();
  chmodSync(join(project.folder, "app/file"), 0o664);
  utimesSync(join(project.folder, "app/file"), 1, 1);
  await project.expectNoChanges();

  expect(await project.write({ "app/file": "two" }).up()).toContain(`image: "${planned}" => "shop/`);
  expect(await project.exec("web", "cat /app/file")).toBe("two");
  expect(await project.write({ "app/file": "one" }).up()).not.toContain("building");
  expect(await project.exec("web", "cat /app/file")).toBe("one");

  const twin = `${project.name}-twin`;
  await on(
    "host1",
    `docker tag ${planned} ${twin}; docker create --label com.docker.compose.project=${twin} ${twin} true`,
  );
  await project.destroy();
  expect(await tags(project)).not.toContain(planned.split(":")[1]);
});

test("an Image reaches another host with no registry; refresh sees it gone; a failed build shows its output", async () => {
  const project = new Project({ "app/Dockerfile": DOCKERFILE }, "host2");
  project
    .write({ "app/file": project.name })
    .stack({ services: { web: idle({ image: code("app.ref") }) } }, imageProgram(project));
  await project.up();
  expect(await project.exec("web", "cat /app/file")).toBe(project.name);

  // A stack that is targeted alone is not told of the Image, and so cannot be sent it.
  const { ref } = project.resource("Image").outputs;
  const { urn } = project.resource("ComposeStack");
  await on(
    "host2",
    `docker rm --force $(docker ps -qf ancestor=${ref}); docker image rm --force $(docker images -q ${ref})`,
  );
  const changed = { services: { web: idle({ image: code("app.ref"), environment: { A: "1" } }) } };
  expect(await project.stack(changed, imageProgram(project)).fails(...UP, `--target=${urn}`)).toContain(
    `If an Image of this program makes ${ref}, name that Image with --target too`,
  );
  await project.up(`--target=${urn}`, `--target=${project.resource("Image").urn}`);
  expect(await project.exec("web", "cat /app/file")).toBe(project.name);

  await on("host1", `docker image rm ${ref}`);
  await project.refresh();
  expect(project.resource("Image")).toBeUndefined();

  const output = await project
    .write({ "app/Dockerfile": `${DOCKERFILE}RUN --network=none echo compiler says $((6 * 7)) && false` })
    .upFails();
  expect(output).toContain("compiler says 42");
});

test("build: services are built with their options, shared by name, and rebuilt when their context changes", async () => {
  const project = new Project();
  const shared = `${project.name}-base`;
  const build = {
    context: "web",
    dockerfile: "../docker/web.Dockerfile",
    target: "wanted",
    args: { WORD: "${WORD}" },
    secrets: ["token"],
    additional_contexts: { extra: "./extra" },
    network: "none",
  };
  project.write({
    "compose.yaml": {
      services: {
        web: idle({ image: undefined, build }),
        base: idle({
          image: shared,
          build: { context: "base", dockerfile_inline: "FROM busybox:1.37\nCOPY file /base" },
        }),
        worker: idle({ image: shared }),
      },
      secrets: { token: { file: "token.txt" } },
    },
    "docker/web.Dockerfile": `FROM ${shared} AS wanted\nARG WORD\nCOPY . /app\nCOPY --from=extra file /extra\nRUN --mount=type=secret,id=token echo "$WORD $(wc -c </run/secrets/token)" >/word\nFROM wanted\nRUN false`,
    "docker/web.Dockerfile.dockerignore": "ignored",
    "web/.dockerignore": "file",
    "web/file": "web 1 ",
    "web/ignored": "",
    "base/file": "base 1 ",
    "extra/file": "extra ",
    "token.txt": "12345",
  });
  await project.stack({ env: { WORD: "$word" } }).up();
  expect(await project.exec("web", "cat /app/file /base /extra /word; ls /app")).toBe(
    "web 1 base 1 extra $word 5\nfile",
  );
  const before = await project.containers();

  await project.write({ "web/ignored": "changed" }).expectNoChanges();
  await project.write({ "web/file": "web 2 " }).up();
  expect(await project.containers()).toEqual({ ...before, "web-1": expect.not.stringMatching(before["web-1"]) });
  await project.write({ "base/file": "base 2" }).up();
  expect([await project.exec("web", "cat /app/file /base"), await project.exec("worker", "cat /base")]).toEqual([
    "web 2 base 2",
    "base 2",
  ]);
});

test.each([
  "dir\n!dir/keep",
  "*\n!p/*/src",
  "**/*.log\n!**/keep.log\n/top",
  "**.log\n# comment\n  dir/  \n./p/../top",
  "p/**\n!p/a\np/a/src/*.t?",
  "[a-d]ir\n!dir/sub/\n[^t]*.log",
  "**/src\n*/keep\nodd\\[1\\]\na+b",
])("the context is what BuildKit itself takes, with .dockerignore %j", async (dockerignore) => {
  const names = [
    "dir/keep",
    "dir/drop",
    "dir/sub/keep.log",
    "dir/sub/x.log",
    "p/a/src/m.ts",
    "p/a/lib/m.js",
    "p/b/src/n.js",
    "p/c",
    "top",
    "top.log",
    "x.log",
    "odd[1]",
    "a+b",
  ];
  const folder = tempFolder({
    ...Object.fromEntries(names.map((name) => [name, name])),
    ".dockerignore": dockerignore,
    Dockerfile: "FROM scratch\nCOPY . /",
  });
  const remote = `/tmp/${folder.split("/").at(-1)}`;
  const archive = execFileSync("tar", ["-c", "-C", folder, "."]);
  const taken = await on(
    "host1",
    `mkdir -p ${remote}/in; cd ${remote}; tar -x -C in; docker build -q -o out in >/dev/null; find out -mindepth 1 -printf '%P\\n'`,
    archive,
  );
  const { tree } = await readBuildContext(folder, {}, { path: [], base: folder });
  expect(
    tree.entries
      .map(({ path }) => path)
      .filter(Boolean)
      .sort(),
  ).toEqual(taken.split("\n").sort());
});
