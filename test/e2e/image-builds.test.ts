// What BuildKit really makes of typed Dockerfiles, build steps, archives and Nix.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expand, from } from "../../components/dockerfile";
import { plain } from "../../components/plain";
import { secret } from "../support/deployment";
import { tempFolder, writeFiles } from "../support/folder";
import { BOTH_HOSTS, hostSpec, isNewest, newUserOn, on } from "../support/hosts";
import { idle } from "../support/project";
import { Pipeline, sha256, tarOf } from "../support/pipeline";
import { deployment, uniqueName } from "../support/units";

const BUSYBOX = "busybox:1.37";
const argsOf = (args) => plain({ repository: uniqueName(), host: hostSpec(), ...args });
const run = (image, script, host = "host1") =>
  on(host, `docker run --rm -i --network=none --entrypoint= ${image} sh -e`, script);
const configOf = async (image, host = "host1") =>
  JSON.parse(await on(host, `docker image inspect --format '{{json .Config}}' ${image}`));

test("every instruction arrives", async () => {
  const outside = tempFolder({ "far.txt": "far" });
  const pipeline = new Pipeline({
    "package.json": "package",
    "package-lock.json": "lock",
    "app/.dockerignore": "*.log",
    "app/main.js": "main",
    "app/main.test.js": "",
    "app/debug.log": "",
    "data.tar": await tarOf([{ name: "unpacked", content: "added" }]),
    "token.txt": "123",
  });
  const mounts = [
    { type: "secret", id: "text" },
    { type: "secret", id: "file", target: "/to ken" },
    { type: "cache", target: '/ca,ch"e $x', sharing: "locked" },
    { type: "tmpfs", target: "/scratch" },
    { type: "bind", source: "app", target: "/bound" },
    { type: "bind", source: "/built", from: "tools", target: "/tools" },
  ];
  const dockerfile = from(BUSYBOX, { as: "tools" })
    .file("/built", "tool")
    .from("tools", { as: "wanted" })
    .arg("WORD", "default")
    .workdir(expand("/$WORD"))
    .copy("package*.json", "./")
    .copy("app", "app", { exclude: [/\.test\./], chown: expand("${OWNER:-nobody}"), chmod: "750" })
    .copy(join(outside, "far.txt"), "./", { link: true })
    .copy("/usr/bin/redis-cli", ".", { from: "redis:8" })
    .add("data.tar", "data/")
    .run(
      `
      #!/bin/sh -e
      cat <<END >mounted
      $(cat /run/secrets/text '/to ken' | wc -c) $(cat /bound/main.js /tools)
      END
      touch '/ca,ch"e $x/a' /scratch/a
      `,
      { mounts, network: "none" },
    )
    .shell(["/bin/ash", "-c"])
    .env({ PATH: expand("/opt:$PATH"), EMPTY: "" })
    .label({ "a b": "c" })
    .maintainer("The Team <team@example.com>")
    .expose(80, "53/udp")
    .volume("/data", "/my data")
    .user("65534:65534")
    .stopSignal("SIGQUIT")
    .healthcheck("true", { intervalSeconds: 1.5, retries: 2 })
    .entrypoint(["env"])
    .cmd("echo $0")
    .onBuild((child) => child.copy(".", "/src").run("make"))
    .from("wanted")
    .run("false");
  const secrets = { text: "canary", file: { file: "token.txt" } };
  const args = {
    dockerfile,
    target: "wanted",
    buildArgs: { WORD: "work" },
    labels: { d: "e=f" },
    secrets,
    platform: "linux/amd64",
  };
  const { ref } = await pipeline.up("Image", argsOf(args));
  expect(pipeline.resources.Image.statuses.join("\n")).toMatch(/building \[wanted +\d+\/\d+\] RUN/);
  expect(
    JSON.stringify(pipeline.resources.Image.stored) + (await on("host1", `docker history --no-trunc ${ref}`)),
  ).not.toContain("canary");
  expect(
    await run(`--user=0 ${ref}`, "find . -type f | sort | xargs; cat mounted data/*; stat -c ' %U %a' app/main.js"),
  ).toBe(
    "./app/.dockerignore ./app/main.js ./data/unpacked ./far.txt ./mounted ./package-lock.json ./package.json ./redis-cli\n9 maintool\nadded nobody 750",
  );
  expect(await configOf(ref)).toMatchObject({
    WorkingDir: "/work",
    Env: [(await configOf(BUSYBOX)).Env[0].replace("=", "=/opt:"), "EMPTY="],
    Labels: { "a b": "c", d: "e=f" },
    ExposedPorts: { "80/tcp": {}, "53/udp": {} },
    Volumes: { "/data": {}, "/my data": {} },
    User: "65534:65534",
    StopSignal: "SIGQUIT",
    Healthcheck: { Test: ["CMD-SHELL", "true"], Interval: 1.5e9, Retries: 2 },
    Entrypoint: ["env"],
    Cmd: ["/bin/ash", "-c", "echo $0"],
    OnBuild: ["COPY . /src", "RUN make"],
  });
});

test("any text stays text, in values, scripts and the names of files", async () => {
  const pieces = [..." \t\n\r'\"\\$#`*?[]{}=,;&|<>-~%!ä😀", "${HOME}", "<<END", "END", "\\\n", "--from=a", "a"];
  const text = fc.array(fc.constantFrom(...pieces), { minLength: 1, maxLength: 8 }).map((parts) => parts.join(""));
  const options = { seed: Number(process.env.PROPERTY_SEED ?? 1), numRuns: Number(process.env.PROPERTY_RUNS ?? 20) };
  const texts = [pieces.join(""), "<<END", "a\\", ...fc.sample(text, options)];
  const names = texts.map((value, index) => `${value.replace(/[\r\n]/g, "")}${index}`);
  const pipeline = new Pipeline(Object.fromEntries(names.map((name) => [name, name])));
  const quoted = texts.map((value) => `'${value.replaceAll("'", "'\\''")}'`);
  const values = Object.fromEntries(texts.map((value, index) => [`V${index}`, value]));
  let dockerfile = from(BUSYBOX)
    .env(values)
    .label(values)
    .cmd(texts)
    .run(`printf '%s\\0' ${quoted.join(" ")} >/said`);
  for (const name of names) dockerfile = dockerfile.copy(name, `/files/${name}/`);
  const { ref } = await pipeline.up("Image", argsOf({ dockerfile: dockerfile.workdir(`/files/${names[0]}`) }));

  const { Env, Labels, Cmd, WorkingDir } = await configOf(ref);
  expect([Env.slice(1), Labels, Cmd, WorkingDir]).toEqual([
    texts.map((value, index) => `V${index}=${value}`),
    values,
    texts,
    `/files/${names[0]}`,
  ]);
  const found = await run(ref, "cat /said; printf /; cd /files; find . -type f -print0");
  const [said, files] = [found.slice(0, found.indexOf("/")), found.slice(found.indexOf("/") + 1)].map((list) =>
    list.split("\0").slice(0, -1),
  );
  expect(said.slice(1)).toEqual(texts.slice(1));
  expect(files.sort()).toEqual(names.map((name) => `./${name}/${name}`).sort());
});

test("a script stops at its first failure, and all of its output is shown", async () => {
  const dockerfile = from(BUSYBOX).run("seq 40 | sed 's/^/line /'\nfalse\necho after $((1 + 1))", { network: "none" });
  const message = await new Pipeline().upFails("Image", argsOf({ dockerfile }));
  expect(message).toMatch(/^Cannot build \S+ on deploy@host1:\n {2}\[2\/2\] RUN: .*exit code: 1\n {2}line 1\n/);
  expect(message).toMatch(/line 40$/);
});

test("a base reaches the host that needs it; a Dockerfile on disk takes images and a step's output by name", async () => {
  const name = uniqueName();
  const pipeline = new Pipeline({ "in/word": name, Dockerfile: "FROM base\nCOPY --from=single . /\nCOPY . /context" });
  const base = await pipeline.up(
    "Image",
    argsOf({
      dockerfile: from(BUSYBOX).file("/bin/tool", `#!/bin/sh\necho ${name}`).user("nobody").entrypoint(["false"]),
    }),
    "base",
  );
  const step = await pipeline.up("BuildStep", {
    host: hostSpec("deploy@host2"),
    image: base.ref,
    network: "none",
    inputs: ["in", { from: "in/word", to: "in/again" }],
    env: { TEXT: "it's $x" },
    secrets: { TOKEN: "canary" },
    command:
      'mkdir out; { tool; cat in/*; echo " $TEXT ${#TOKEN}"; } >out/made; chmod +x out/made; ln -s made out/link',
    outputs: "out",
  });
  const made = `${name}\n${name}${name} it's $x 6\n`;
  expect(readFileSync(join(await pipeline.path(step), "link"), "utf8")).toBe(made);
  const contexts = { base: `docker-image://${base.ref}`, single: `${step.source}/made` };
  const context = await pipeline.path(step);
  const { ref } = await pipeline.up(
    "Image",
    argsOf({ host: hostSpec("deploy@host2"), context, dockerfile: "Dockerfile", contexts }),
  );
  expect(await run(ref, "tool; [ -x /made ]; cat /context/link", "host2")).toBe(`${name}\n${made}`.trim());

  const failing = {
    host: hostSpec(),
    image: BUSYBOX,
    network: "none",
    command: "echo $TOKEN is wrong; exit 4",
    secrets: { TOKEN: secret("canary") },
    outputs: "a",
  };
  expect(await pipeline.upFails("BuildStep", failing, "failing")).toMatch(/exit code: 4\n {2}\[secret\] is wrong$/);
});

test.each(BOTH_HOSTS)(
  "on %s a build from an unpushed base passes over the selected buildx builder",
  async (machine) => {
    const [name, user, pipeline] = [uniqueName(), await newUserOn(machine), new Pipeline()];
    const host = hostSpec(user);
    await on(user, `docker buildx create --use --name ${name} --driver-opt image=localhost:5000/${name}-buildkit`);
    const base = await pipeline.up("Image", argsOf({ host, dockerfile: from(BUSYBOX).file("/word", name) }), "base");
    const { ref } = await pipeline.up("Image", argsOf({ host, dockerfile: from(base.ref).env({ A: "1" }) }));
    const step = await pipeline.up("BuildStep", {
      host,
      image: ref,
      network: "none",
      command: "mkdir out; cp /word out",
      outputs: "out",
    });
    expect(readFileSync(join(await pipeline.path(step), "word"), "utf8")).toBe(name);
    const app = deployment("ComposeStack", user, { projectName: name, watchSeconds: 0 });
    app.sharedRun = pipeline.run;
    const build = { context: ".", dockerfile_inline: `FROM ${ref}\nENV B=2` };
    writeFiles(pipeline.folder, { "compose.yaml": { services: { web: idle({ image: undefined, build }) } } });
    await app.up({});
    expect(await on(machine, `docker exec ${name}-web-1 sh -c 'echo $(cat /word) $A $B'`)).toBe(`${name} 1 2`);

    const named = argsOf({ host, dockerfile: from(base.ref).env({ A: "2" }), builder: name });
    expect(await pipeline.upFails("Image", named, "named")).toContain(`${name}-buildkit`);
  },
);

/** An image as a tool without Docker would write it, with one file. */
async function imageParts(content) {
  const layer = await tarOf([{ name: "file", content }]);
  const config = JSON.stringify({
    architecture: "amd64",
    os: "linux",
    config: { Labels: { content } },
    rootfs: { type: "layers", diff_ids: [`sha256:${sha256(layer)}`] },
  });
  return { layer, config, id: `sha256:${sha256(config)}` };
}

test.each(BOTH_HOSTS)(
  "on %s an archive is loaded under the Image's name only, from Docker's format or OCI's, and can be a base",
  async (host) => {
    const there = (args) => argsOf({ host: hostSpec(`deploy@${host}`), ...args });
    const [a, b] = [await imageParts(uniqueName()), await imageParts(uniqueName())];
    const own = uniqueName();
    const docker = [a, b].flatMap(({ layer, config }, index) => [
      { name: `./${index}.json`, content: config },
      { name: `./${index}/layer.tar`, content: layer },
      { name: `./${index}/linked.tar`, type: "link", linkname: `./${index}/layer.tar` },
    ]);
    const manifest = [0, 1].map((index) => ({
      Config: `${index}.json`,
      Layers: [`./${index}/linked.tar`],
      RepoTags: [`${own}:${index}`],
    }));
    const digest = (content) => ({ digest: `sha256:${sha256(content)}` });
    const ociManifest = JSON.stringify({ config: digest(a.config), layers: [digest(a.layer)] });
    const pipeline = new Pipeline({
      "two.tar.gz": await tarOf([{ name: "./manifest.json", content: JSON.stringify(manifest) }, ...docker], {
        gzip: true,
      }),
      "oci.tar": await tarOf([
        ...[a.layer, a.config, ociManifest].map((content) => ({ name: `blobs/sha256/${sha256(content)}`, content })),
        { name: "index.json", content: JSON.stringify({ manifests: [digest(ociManifest)] }) },
      ]),
      "files.tar": a.layer,
    });
    expect(await pipeline.upFails("Image", argsOf({ archive: "files.tar" }))).toContain("archive: holds no image");
    expect(await pipeline.upFails("Image", argsOf({ archive: "two.tar.gz" }))).toContain(
      `several images. Choose one with archiveTag or platform. There are: ${own}:0, ${own}:1`,
    );
    const loaded = await pipeline.up("Image", there({ archive: "two.tar.gz", archiveTag: `${own}:1` }));
    expect(await on(host, `docker images -q ${own}`)).toBe("");
    const fromOci = await pipeline.up("Image", there({ archive: "oci.tar" }), "oci");
    const derived = await pipeline.up("Image", there({ dockerfile: from(loaded.ref).env({ A: "1" }) }), "derived");
    for (const [{ ref }, { config }] of [
      [loaded, b],
      [fromOci, a],
      [derived, b],
    ]) {
      expect((await configOf(ref, host)).Labels).toEqual(JSON.parse(config).config.Labels);
    }
    // The containerd store names an image after its manifest, and the classic one after its config.
    expect([loaded.imageId === b.id, fromOci.imageId === a.id]).toEqual(Array(2).fill(!isNewest(host)));
  },
);

test("Nix builds an image, or a script that streams one, and again when the derivation changes", async () => {
  const pipeline = new Pipeline({
    "pack.sh": `set -e; export PATH=/usr/bin:/bin
      tar -cf layer.tar -T /dev/null
      printf '{"architecture":"amd64","os":"linux","config":{"Labels":{"word":%s}},"rootfs":{"type":"layers","diff_ids":["sha256:%s"]}}' "$word" "$(sha256sum <layer.tar | cut -c1-64)" >config.json
      echo '[{"Config":"config.json","Layers":["layer.tar"]}]' >manifest.json
      tar -czf "$out" layer.tar config.json manifest.json`,
    "default.nix": `{ word ? "flake" }:
      let make = name: attributes: derivation ({ inherit name; system = "x86_64-linux"; builder = "/bin/sh"; } // attributes);
      in rec {
        image = make "image.tar.gz" { args = [ ./pack.sh ]; word = builtins.toJSON word; };
        stream = make "stream" { args = [ "-c" "printf '#!/bin/sh\\ncat %s' \${image} >$out; /bin/chmod +x $out" ]; };
      }`,
    "flake.nix": "{ outputs = _: { packages.x86_64-linux.default = (import ./default.nix { }).image; }; }",
  });
  const word = `\${x} "${uniqueName()}" \\`;
  const args = argsOf({ nix: { file: ".", attribute: "image", args: { word } } });
  const { ref } = await pipeline.up("Image", args);
  expect((await configOf(ref)).Labels).toEqual({ word });

  writeFiles(pipeline.folder, { unrelated: "" });
  expect(await pipeline.nextRun().preview("Image", args)).toEqual([]);
  writeFileSync(join(pipeline.folder, "pack.sh"), "\n", { flag: "a" });
  expect(await pipeline.preview("Image", args)).toEqual(["sources.nix", "ref"]);

  for (const [nix, expected] of [
    [{ file: "default.nix", attribute: "stream", args: { word: "streamed" } }, "streamed"],
    [{ flake: "." }, "flake"],
  ]) {
    expect((await configOf((await pipeline.up("Image", argsOf({ nix }))).ref)).Labels).toEqual({ word: expected });
  }
  expect(await pipeline.upFails("Image", argsOf({ nix: { file: ".", attribute: "absent" } }))).toMatch(
    /^nix: .*'absent'/s,
  );
});
