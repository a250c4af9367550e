import { execFile, execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import { join } from "node:path";
import { promisify } from "node:util";
import { LocalHost } from "../../provider/host/local";
import { probeHttp } from "../../provider/release/probes";
import { CLEAN_ENV, ROOT, tempFolder } from "../support/folder";

const servers = [];
afterEach(() => servers.splice(0).forEach((server) => server.close()));

async function listen(server) {
  servers.push(server);
  await once(server.listen(0, "127.0.0.1"), "listening");
  return `127.0.0.1:${server.address().port}`;
}

const probe = (url, check = {}) => probeHttp(new URL(url), check, new LocalHost("/"), new AbortController().signal);

test("an HTTP check sends its path, headers and credentials, and judges status and body", async () => {
  const address = await listen(
    http.createServer(({ url, headers }, response) => {
      if (url === "/moved") response.writeHead(302, { Location: "/login" });
      response.end(`${url} ${headers.host} ${headers.authorization}`);
    }),
  );
  expect(await probe(`http://a:b@${address}/x?y=1`, { body: `/x?y=1 ${address} Basic YTpi` })).toBeUndefined();
  expect(await probe(`http://${address}/`, { headers: { host: "shop.test" }, bodyMatches: "^/ shop" })).toBeUndefined();
  expect(await probe(`http://${address}/`, { body: "ok" })).toMatch(/the body lacks "ok"\nThe response:\n {2}\/ 127/);
  expect(await probe(`http://${address}/`, { bodyMatches: "^ok" })).toContain("does not match /^ok/");
  expect(await probe(`http://${address}/moved`)).toContain("status 302 (to /login), expected 2xx");
  expect(await probe(`http://${address}/moved`, { status: 302 })).toBeUndefined();
});

test("an HTTPS check passes only with a certificate that Node trusts", async () => {
  const folder = tempFolder();
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert -subj /CN=test";
  execFileSync("openssl", [...request.split(" "), "-addext", "subjectAltName=IP:127.0.0.1"], {
    cwd: folder,
    stdio: "pipe",
  });
  const [key, cert] = ["key", "cert"].map((name) => readFileSync(join(folder, name)));
  const url = `https://${await listen(https.createServer({ key, cert }, (_, response) => response.end("secure")))}/`;
  await expect(probe(url)).rejects.toThrow("self-signed certificate");

  // Node reads NODE_EXTRA_CA_CERTS only when it starts.
  const script = `
    const { LocalHost } = require("./dist/provider/host/local");
    require("./dist/provider/release/probes")
      .probeHttp(new URL("${url}"), { body: "secure" }, new LocalHost("/"), new AbortController().signal)
      .then((problem) => console.log(problem ?? "passed"));`;
  const trusting = await promisify(execFile)("node", ["-e", script], {
    cwd: ROOT,
    env: { ...CLEAN_ENV, NODE_EXTRA_CA_CERTS: join(folder, "cert") },
  });
  expect(trusting.stdout).toBe("passed\n");
});
