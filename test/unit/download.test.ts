import { randomBytes } from "node:crypto";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { mayGetHeaders } from "../../provider/download/request";
import { UNKNOWN } from "../../provider/common/unknown";
import { secret } from "../support/deployment";
import { Pipeline, sha256 } from "../support/pipeline";
import { behindProxy, certificate, startProxy, startServer } from "../support/servers";

const BYTES = randomBytes(200_000);
const whole = (_, response) => response.end(BYTES);
const redirect = (to) => (_, response) => response.writeHead(302, { Location: to }).end();

/** Sends a part of what it announces, and hangs up. */
function breakOff(response, bytes, sent, headers = {}, status = 200) {
  response.writeHead(status, { "Content-Length": bytes.length, ...headers });
  response.write(bytes.subarray(0, sent), () => setTimeout(() => response.destroy(), 50));
}

function ranged(request, response, bytes, headers = {}, sent = Infinity) {
  const from = Number(/\d+/.exec(request.headers.range ?? "0")[0]);
  const range = { ...headers, "Content-Range": `bytes ${from}-${bytes.length - 1}/${bytes.length}` };
  if (sent < bytes.length - from) breakOff(response, bytes.subarray(from), sent, range, 206);
  else response.writeHead(206, range).end(bytes.subarray(from));
}

async function fetched(args, pipeline = new Pipeline()) {
  return readFileSync(await pipeline.path(await pipeline.up("Download", args)));
}

test("it is fetched once for all stacks and runs, under its own name, and never in a preview", async () => {
  const server = await startServer(whole);
  const args = { url: `${server.url}/jdk%208.tgz?signature=1` };
  const first = new Pipeline();
  await first.preview("Download", args);
  expect([server.requests, readdirSync(first.cache)]).toEqual([[], []]);

  const stacks = [first.nextRun(), new Pipeline({}, first.cache), new Pipeline({}, first.cache)];
  const states = await Promise.all(stacks.map((stack) => stack.up("Download", args)));
  expect(states[2]).toMatchObject({ sha256: sha256(BYTES), size: BYTES.length, source: states[0].source });
  const mirror = await new Pipeline({}, first.cache).up("Download", {
    url: `${server.url}/other`,
    sha256: sha256(BYTES).toUpperCase(),
  });
  const paths = [await first.path(states[0]), await first.path(mirror)];
  expect(paths.map((path) => [basename(path), sha256(readFileSync(path))])).toEqual([
    ["jdk 8.tgz", sha256(BYTES)],
    ["other", sha256(BYTES)],
  ]);
  expect(server.requests).toHaveLength(1);
  await first.resources.Download.destroy();
  expect(existsSync(paths[0])).toBe(true);
});

test("a missing or damaged cache is no diff, and is refilled at need with the recorded content only", async () => {
  let bytes = BYTES;
  const server = await startServer((_, response) => response.end(bytes));
  const pipeline = new Pipeline();
  const args = { url: `${server.url}/file`, headers: { Cookie: "first-cookie" } };
  const state = await pipeline.up("Download", args);

  const rotated = { ...args, headers: { Cookie: "second-cookie" } };
  expect(await pipeline.onAnotherMachine().preview("Download", rotated)).toEqual([]);
  await pipeline.up("Download", rotated);
  expect(server.requests).toHaveLength(1);
  const path = await pipeline.path(state);
  expect([path.startsWith(pipeline.cache), server.requests[1].cookie]).toEqual([true, "second-cookie"]);
  expect(JSON.stringify(pipeline.resources.Download.stored)).not.toContain("cookie");

  writeFileSync(path, Buffer.alloc(BYTES.length));
  expect(sha256(await fetched(args, pipeline.nextRun()))).toBe(sha256(BYTES));

  bytes = Buffer.from("newer");
  await expect(fetched(args, pipeline.onAnotherMachine())).rejects.toThrow(/the stack has recorded .* change version/);
  expect(String(await fetched({ ...args, version: "2" }, pipeline.nextRun()))).toBe("newer");
});

test("with a hash, another address is no diff; without one, it is", async () => {
  const { url } = await startServer(whole);
  const pipeline = new Pipeline();
  await pipeline.up("Download", { url: `${url}/a/file` });
  expect(await pipeline.preview("Download", { url: `${url}/b/file`, sha256: sha256(BYTES) })).toEqual([]);
  expect(await pipeline.preview("Download", { url: `${url}/b/file` })).toEqual(["url"]);
});

test("a wrong hash names both, and leaves nothing in the cache", async () => {
  const { url } = await startServer((_, response) => response.setHeader("Content-Type", "text/html").end("log in"));
  const pipeline = new Pipeline();
  const message = await pipeline.upFails("Download", { url, sha256: sha256(BYTES) });
  expect(message).toMatch(new RegExp(`^sha256: .* ${sha256("log in")}, not ${sha256(BYTES)}. That is a web page`));
  expect(readdirSync(join(pipeline.cache, "v1"), { recursive: true }).sort()).toEqual(["locks", "work"]);
});

test("credentials stay within the origin, unless another host is named", async () => {
  const bucket = await startServer((request, response) =>
    response.writeHead(request.url === "/shut" && !request.headers.cookie ? 403 : 200).end("bytes"),
  );
  const origin = await startServer((request, response) =>
    redirect(request.url.startsWith("/start") ? request.url.slice("/start".length) : bucket.url + request.url)(
      request,
      response,
    ),
  );
  const url = (path) => `${origin.url.replace("//", "//me:p%40ss@")}/start/${path}`;
  const headers = { Cookie: "licence=accepted", "X-Token": "token" };
  const pipeline = new Pipeline();
  await pipeline.up("Download", { url: url("open"), headers });
  const sent = { cookie: headers.Cookie, "x-token": "token", authorization: `Basic ${btoa("me:p@ss")}` };
  expect(origin.requests).toMatchObject([sent, sent]);
  expect(Object.keys(bucket.requests[0]).filter((name) => name in sent)).toEqual([]);
  expect(JSON.stringify(pipeline.resources.Download.state)).not.toContain("p%40ss");

  expect(await pipeline.upFails("Download", { url: url("shut"), headers })).toContain(
    'add "127.0.0.1" to forwardHeadersTo',
  );
  expect(String(await fetched({ url: url("shut"), headers, forwardHeadersTo: ["127.0.0.1"] }))).toBe("bytes");
});

test.each([
  ["http://a.example/", "https://a.example/x", [], true],
  ["https://a.example/", "http://a.example/x", ["a.example"], false],
  ["https://a.example/", "https://a.example:8443/", [], false],
  ["https://a.example/", "https://cdn.a.example/", [], false],
  ["https://a.example/", "https://cdn.b.example/", ["*.B.example"], true],
  ["https://a.example/", "https://notb.example/", ["*.b.example"], false],
])("headers for %s go to %s, given %j: %s", (first, next, listed, expected) => {
  expect(mayGetHeaders(new URL(next), new URL(first), listed)).toBe(expected);
});

test("it resumes as often as that brings more, also in the next run; a part is never served", async () => {
  const etag = { ETag: '"1"' };
  const server = await startServer((request, response, count) => {
    if (count === 1) breakOff(response, BYTES, 50_000, etag);
    else ranged(request, response, BYTES, etag, 60_000);
  });
  const pipeline = new Pipeline();
  expect(await pipeline.upFails("Download", { url: server.url, retries: 0 })).toContain("broke off after 50.0 kB");
  expect(sha256(await fetched({ url: server.url, retries: 1 }, pipeline.nextRun()))).toBe(sha256(BYTES));
  expect(server.requests.map((request) => [request.range, request["if-range"]])).toEqual([
    [undefined, undefined],
    ...[50_000, 110_000, 170_000].map((from) => [`bytes=${from}-`, '"1"']),
  ]);
  expect(readdirSync(join(pipeline.cache, "v1/work"))).toEqual([]);
  expect(pipeline.resources.Download.statuses.join("\n")).toMatch(/downloading \S+ [\d.]+ kB of 200.0 kB/);
});

const OLD = randomBytes(BYTES.length);
test.each([
  ["ignores ranges", { ETag: '"1"' }, whole, {}],
  ["refuses the range", { ETag: '"1"' }, (_, response) => response.writeHead(416).end(), {}],
  ["ignores If-Range", { ETag: '"1"' }, (request, response) => ranged(request, response, BYTES, { ETag: '"2"' }), {}],
  ["names no version", {}, (request, response) => ranged(request, response, BYTES), {}],
  [
    "names no version, given a hash",
    {},
    (request, response) => ranged(request, response, BYTES),
    { sha256: sha256(BYTES) },
  ],
])("a file that changes half-way on a server that %s is not joined", async (_, headers, onRange, args) => {
  const { url } = await startServer((request, response, count) => {
    if (count === 1) breakOff(response, OLD, 1000, headers);
    else (request.headers.range ? onRange : whole)(request, response);
  });
  expect(sha256(await fetched({ url, ...args }))).toBe(sha256(BYTES));
});

test("a passing failure is tried again, and a lasting one is not", async () => {
  const busy = await startServer((request, response, count) =>
    count < 3 ? response.writeHead(503).end() : whole(request, response),
  );
  expect(sha256(await fetched({ url: busy.url }))).toBe(sha256(BYTES));
  const absent = await startServer((_, response) => response.writeHead(404).end());
  expect(await new Pipeline().upFails("Download", { url: `${absent.url}/a?token=t` })).toBe(
    `${absent.url}/a answered with status 404. Check url.`,
  );
  expect(absent.requests).toHaveLength(1);
  const loop = await startServer(redirect("/"));
  expect(await new Pipeline().upFails("Download", { url: loop.url })).toContain("redirects more than 20 times");
  const stalled = await startServer((_, response) => response.write("a start"));
  expect(await new Pipeline().upFails("Download", { url: stalled.url, timeoutSeconds: 0.3 })).toContain(
    "(timeoutSeconds)",
  );
});

test("HTTPS_PROXY is honoured but for loopback, a private CA is taken, and no unchecked download falls back to HTTP", async () => {
  const [tls, proxy, plain] = [certificate(), await startProxy(), await startServer(whole)];
  const { url } = await startServer(
    (request, response) => (request.url === "/down" ? redirect(plain.url) : whole)(request, response),
    tls,
  );
  expect(await new Pipeline().upFails("Download", { url })).toContain("For a private CA, set ca.");
  process.env.HTTPS_PROXY = `http://me:pw@${proxy.address}`;
  await fetched({ url, ca: tls.file });
  expect([...proxy.seen]).toEqual([]);
  expect(sha256(await fetched({ url: behindProxy(url), ca: tls.file }))).toBe(sha256(BYTES));
  expect([...proxy.seen]).toEqual(["CONNECT me:pw"]);
  expect(await new Pipeline().upFails("Download", { url: `${url}/down`, ca: tls.cert })).toContain("not encrypted");
});

test.each([
  [{ url: "ftp://127.0.0.1/a" }, "url: is not an HTTP or HTTPS URL"],
  [{ url: "@jdk.url" }, "url: is a reference. Pass `properties` too."],
  [{ sha256: "abc" }, "sha256: is not a SHA-256"],
  [{ headers: { Cookie: "a\r\nX: b" } }, "headers.Cookie: holds a line break"],
  [{ headers: { "Cookie:": "a" } }, "is not a header name"],
  [{ fileName: "../a" }, "fileName: is not a file name"],
  [{ ca: "absent.pem" }, "ca: cannot be read"],
])("%j is refused", async (args, message) => {
  await expect(new Pipeline().preview("Download", { url: "http://127.0.0.1:9/a", ...args })).rejects.toThrow(message);
});

test("a secret URL is never stored or shown in another form, and unknown headers are no diff", async () => {
  const server = await startServer(whole);
  const url = secret(`${server.url.replace("//", "//me:pw@")}/canary/file?token=canary\n`);
  const pipeline = new Pipeline();
  await pipeline.up("Download", { url });
  const { stored, statuses } = pipeline.resources.Download;
  const clear = JSON.stringify(stored, (key, value) => (key === "value" ? undefined : value));
  expect(clear + pipeline.run.secrets.redact(statuses.join())).not.toContain("canary");
  expect(await pipeline.preview("Download", { url, headers: UNKNOWN })).toEqual([]);
});
