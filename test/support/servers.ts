// Simulators, servers and a proxy for one test, all on loopback.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { connect, type AddressInfo } from "node:net";
import { join } from "node:path";
import { KubernetesSimulator, RancherSimulator } from "../simulator";
import { tempFolder } from "./folder";

const open: { close(): unknown }[] = [];
afterEach(() => Promise.all(open.splice(0).map((server) => server.close())));

/** The machine's own settings must not send a test anywhere else. */
beforeEach(() => {
  for (const name of Object.keys(process.env)) if (/^(RANCHER|KUBE)_|_proxy$/i.test(name)) delete process.env[name];
});

/** Has stack `shop`, with `api` (two containers) and `worker` at version 1. */
export async function startRancher({ isEmpty = false, ...options } = {}) {
  const rancher = await RancherSimulator.start({ tickMilliseconds: 5, ...options });
  open.push(rancher);
  if (isEmpty) return rancher;
  rancher.addService("shop/api", { image: "shop/api:1", scale: 2 });
  rancher.addService("shop/worker", { image: "shop/worker:1" });
  return rancher;
}

/** Has namespace `shop`, with `api` (two pods) and `worker` at version 1. */
export async function startKubernetes(options = {}) {
  const kubernetes = await KubernetesSimulator.start({ tickMilliseconds: 5, ...options });
  open.push(kubernetes);
  kubernetes.addDeployment("shop/api", { image: "shop/api:1", replicas: 2 });
  kubernetes.addDeployment("shop/worker", { image: "shop/worker:1" });
  return kubernetes;
}

/** A self-signed certificate for loopback, which is its own CA. */
export function certificate() {
  const folder = tempFolder();
  const words = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert -subj /CN=test";
  execFileSync("openssl", [...words.split(" "), "-addext", "subjectAltName=IP:127.0.0.1,DNS:shop.test"], {
    cwd: folder,
    stdio: "pipe",
  });
  const [key, cert] = ["key", "cert"].map((name) => readFileSync(join(folder, name), "utf8"));
  return { key, cert, file: join(folder, "cert") };
}

/** Answers with `handler`, and notes each request. */
export async function startServer(handler, tls?) {
  const requests = [];
  const listener = (incoming, response) =>
    handler(incoming, response, requests.push({ url: incoming.url, ...incoming.headers }));
  const server = tls ? createSecureServer(tls, listener) : createServer(listener);
  open.push({ close: () => (server.closeAllConnections(), server.close()) });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { requests, url: `http${tls ? "s" : ""}://127.0.0.1:${(server.address() as AddressInfo).port}` };
}

/** A loopback server under a name that only `startProxy` knows, since the proxy variables do not apply to loopback. */
export const behindProxy = (url: string) => url.replace("127.0.0.1", "shop.test");

/** Forwards to loopback only, and notes the method and credentials of what it is asked. */
export async function startProxy() {
  const seen = new Set<string>();
  const note = ({ method, headers }) =>
    seen.add(`${method} ${atob(headers["proxy-authorization"]?.slice(6) ?? "")}`.trim());
  const server = createServer((incoming, response) => {
    note(incoming);
    const { port, pathname, search } = new URL(incoming.url);
    const target = {
      host: "127.0.0.1",
      port,
      path: pathname + search,
      method: incoming.method,
      headers: incoming.headers,
    };
    incoming.pipe(request(target, (answer) => answer.pipe(response.writeHead(answer.statusCode, answer.headers))));
  }).on("connect", (incoming, client) => {
    note(incoming);
    const upstream = connect(Number(incoming.url.split(":")[1]), "127.0.0.1", () => {
      client.write("HTTP/1.1 200 OK\r\n\r\n");
      client.pipe(upstream).pipe(client);
    });
    for (const socket of [client, upstream]) socket.on("error", () => undefined);
  });
  open.push(server);
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { seen, address: `127.0.0.1:${(server.address() as AddressInfo).port}` };
}
