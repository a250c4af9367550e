// The image examples, and downloads, through the real CLI.
import { randomBytes } from "node:crypto";
import { existsSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import { example } from "../support/examples";
import { ROOT, tempFolder } from "../support/folder";
import { on, start } from "../support/hosts";
import { sha256, tarOf } from "../support/pipeline";
import { startServer } from "../support/servers";
import { until } from "../support/waiting";

const run = (image, script) => on("host2", `docker run --rm -i --network=none ${image} sh -e`, script);
const refOf = (project, name) => project.resource("Image", name).outputs.ref;

test("website: a changed page rebuilds the site and not the base, and a changed base does not run the step", async () => {
  const project = await example("website", "deploy@host2");
  const [planned] = /website\/site:\w{16}/.exec(await project.preview());
  expect(existsSync(join(project.backend, "cache"))).toBe(false);
  const [, folder] = /folder *: "(.*)"/.exec(await project.up());
  expect(readdirSync(folder)).toEqual(["about.html", "index.html"]);
  expect(await run(planned, "nginx >/dev/null; wget -qO- http://127.0.0.1/about.html; which python3 || :")).toBe(
    "<h1>About</h1>\n<p>Fish &amp; chips.</p>",
  );

  const edited = await project.write({ "pages/about.txt": "Us" }).up();
  expect(edited.match(/(?<=~ berth:index:)\w+/g)).toEqual(["BuildStep", "Image"]);
  expect(await run("website/site", "cat /srv/site/about.html")).toContain("<h1>Us</h1>");

  const program = readFileSync(join(project.folder, "index.js"), "utf8");
  const rebased = await project.write({ "index.js": program.replace(".expose(80)", ".expose(81)") }).up();
  expect(rebased.match(/(?<=~ berth:index:)\w+/g)).toEqual(["Image", "Image"]);
  expect(rebased).toContain('"EXPOSE 80" => "EXPOSE 81"');
  await project.destroy();
  expect(await on("host2", "docker images --format '{{.Repository}}:{{.Tag}}' 'website/*'")).not.toMatch(/latest/);
});

test("java-runtime: the JDK is fetched with its cookie and trimmed, and another machine fetches it only at need", async () => {
  const jdk = await tarOf(
    [
      { name: "jdk-21/bin/java", mode: 0o755, content: '#!/bin/sh\necho "java in $JAVA_HOME"' },
      { name: "jdk-21/bin/javac", mode: 0o755 },
      { name: "jdk-21/lib/modules", mode: 0o464, content: randomBytes(100_000) },
      { name: "jdk-21/lib/helper", mode: 0o4755 },
      { name: "jdk-21/lib/java", type: "symlink", linkname: "../bin/java" },
      { name: "jdk-21/legal", type: "directory", mode: 0o555 },
      { name: "jdk-21/legal/LICENSE", mode: 0o444 },
      { name: "jdk-21/lib/src.zip", content: Buffer.alloc(2_000_000) },
      { name: "jdk-21/jmods/base.jmod", content: Buffer.alloc(1_000_000) },
    ],
    { gzip: true },
  );
  const cookie = "licence=canary-cookie";
  const server = await startServer(({ headers }, response) =>
    response.writeHead(headers.cookie === cookie ? 200 : 403).end(jdk),
  );
  const project = await example(
    "java-runtime",
    "deploy@host2",
    `--secret=java:jdk.cookie=${cookie}`,
    "--plaintext=java:base=busybox:1.37",
  );
  project.write({ "java.accept.properties": `jdk.url = ${server.url}/jdk-@version.tar.gz` });
  const output = await project.succeeds("up", "--yes", "--diff");
  expect(output).toMatch(/saved *: "3.0 MB of 3.1 MB"/);
  expect(output + readFileSync(project.stateFile, "utf8")).not.toContain("canary");
  expect(project.resource("Download").outputs).toMatchObject({ sha256: sha256(jdk), fileName: "jdk-21.tar.gz" });
  expect(await run("java/runtime:21", "java; cd /opt/java; stat -c '%a %N' bin/* lib/* legal")).toBe(
    "java in /opt/java\n755 bin/java\n4755 lib/helper\n777 'lib/java' -> '../bin/java'\n464 lib/modules\n555 legal",
  );

  rmSync(join(project.backend, "cache"), { recursive: true });
  project.moveToAnotherCheckout();
  await project.up("--refresh", "--expect-no-changes");
  expect(server.requests).toHaveLength(1);
  await project.succeeds("config", "set", "java:base", "redis:8");
  expect((await project.up()).match(/(?<=~ berth:index:)\w+/g)).toEqual(["Image"]);
  expect([server.requests.length, await run(refOf(project, "runtime"), "java")]).toEqual([2, "java in /opt/java"]);
});

test("multi-stage: the result of the first stage is served, without its toolchain", async () => {
  const project = await example("multi-stage", "deploy@host2");
  await project.up();
  const { ref, size } = project.resource("Image").outputs;
  expect(await run(ref, "id -un; cut -c1-10 /srv/primes.txt; which python3 || :")).toBe("nobody\n2 3 5 7 11");
  expect(String(size)).toBe(await on("host2", `docker image inspect --format '{{.Size}}' ${ref}`));
});

test("a large download takes little memory; when its process is killed, the one that waited goes on from there", async () => {
  const [block, blocks] = [randomBytes(1 << 20), Number(process.env.DOWNLOAD_MEGABYTES ?? 400)];
  const server = await startServer(({ headers }, response, count) => {
    const from = Number(/\d+/.exec(headers.range ?? "0")[0]);
    const size = block.length * blocks;
    response.writeHead(206, { ETag: '"1"', "Content-Range": `bytes ${from}-${size - 1}/${size}` });
    if (count === 1) return response.write(block);
    pipeline(Array(blocks - from / block.length).fill(block), response).catch(() => undefined);
  });
  const cache = tempFolder();
  const script = `
    const { Store } = require("${ROOT}/dist/provider/cache/store");
    const step = { signal: new AbortController().signal, report: { status: console.error } };
    const before = process.resourceUsage().maxRSS;
    require("${ROOT}/dist/provider/download")
      .download(new Store("${cache}"), { url: "${server.url}", retries: 0, route: { tls: {} } }, step)
      .then(({ entries }) => console.log(entries[0].size, process.resourceUsage().maxRSS - before));`;
  const first = start("node", ["-e", script]);
  const work = join(cache, "v1/work");
  const partSize = () => statSync(join(work, readdirSync(work)[0], "entry/content")).size;
  await until("the first block", () => server.requests.length > 0 && partSize() === block.length);
  const second = start("node", ["-e", script]);
  await until("the second run to wait", () => second.output.includes("waiting for another run"));
  first.child.kill("SIGKILL");
  const [size, grownKilobytes] = (await second.done).stdout.split(" ").map(Number);
  expect([size, server.requests[1].range]).toEqual([block.length * blocks, `bytes=${block.length}-`]);
  expect(grownKilobytes).toBeLessThan(120_000);
  expect([...readdirSync(work), ...readdirSync(join(cache, "v1/locks"))]).toEqual([]);
});
