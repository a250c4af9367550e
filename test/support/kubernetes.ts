// Kubernetes' own API server and controller manager, and etcd, on loopback.
import { spawn, type ChildProcess } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { exchange } from "../../provider/http/transport";
import { CLEAN_ENV, tempFolder } from "./folder";
import { freePort, required } from "./hosts";
import { certificate } from "./servers";
import { until } from "./waiting";

/** Kills the program when the input closes, as it does even if jest is killed. */
const TETHER = 'exec 3<&0; "$@" >"$0.log" 2>&1 & program=$!; (read -r _ <&3; kill -9 $program) & wait $program';
const CONTROLLERS = ["deployment", "replicaset", "garbagecollector", "resourcequota", "serviceaccount"];
const AUDIT_POLICY = {
  apiVersion: "audit.k8s.io/v1",
  kind: "Policy",
  omitStages: ["RequestReceived"],
  rules: [{ level: "Metadata", userGroups: ["system:serviceaccounts"] }],
};

export interface Endpoint {
  readonly url: string;
  readonly token: string;
  readonly ca?: string;
}

/** A list is sent as a JSON patch, and any other patch is merged. */
export async function ask({ url, token, ca }: Endpoint, method: string, path: string, content?: unknown) {
  const type = method !== "PATCH" ? "json" : Array.isArray(content) ? "json-patch+json" : "merge-patch+json";
  const body = JSON.stringify(content) ?? "";
  const headers = {
    Authorization: `Bearer ${token}`,
    "Content-Type": `application/${type}`,
    "Content-Length": String(Buffer.byteLength(body)),
  };
  const signal = AbortSignal.timeout(120_000);
  const { status, text } = await exchange({ method, url: new URL(url + path), headers, body, signal }, { tls: { ca } });
  return { status, body: text.startsWith("{") ? JSON.parse(text) : text };
}

export class Cluster implements Endpoint {
  readonly url = `https://127.0.0.1:${freePort()}`;
  /** An administrator's. */
  readonly token = randomUUID();
  readonly tls = certificate();
  readonly ca = this.tls.cert;
  private readonly programs = new Map<string, ChildProcess>();
  private readonly folder = tempFolder({
    key: this.tls.key,
    "tokens.csv": `${this.token},admin,admin,system:masters\n`,
    "audit.json": AUDIT_POLICY,
    kubeconfig: {
      "current-context": "test",
      contexts: [{ name: "test", context: { cluster: "test", user: "admin" } }],
      clusters: [{ name: "test", cluster: { server: this.url, "certificate-authority": this.tls.file } }],
      users: [{ name: "admin", user: { token: this.token } }],
    },
  });

  async start() {
    const [etcd, peer] = [freePort(), freePort()].map((port) => `http://127.0.0.1:${port}`);
    this.run("etcd", {
      "listen-client-urls": etcd,
      "advertise-client-urls": etcd,
      "listen-peer-urls": peer,
      "initial-advertise-peer-urls": peer,
      "initial-cluster": `default=${peer}`,
      "unsafe-no-fsync": true,
    });
    await this.awaitAnswer({ url: etcd, token: "" }, "/health");
    this.run("kube-apiserver", {
      "etcd-servers": etcd,
      "bind-address": "127.0.0.1",
      "advertise-address": "127.0.0.1",
      // It would refuse to publish a loopback address.
      "endpoint-reconciler-type": "none",
      "secure-port": new URL(this.url).port,
      "tls-cert-file": this.tls.file,
      "tls-private-key-file": "key",
      "token-auth-file": "tokens.csv",
      "authorization-mode": "RBAC",
      "service-account-issuer": this.url,
      "service-account-key-file": this.tls.file,
      "service-account-signing-key-file": "key",
      "service-cluster-ip-range": "10.96.0.0/24",
      "audit-policy-file": "audit.json",
      "audit-log-path": "audit.log",
    });
    await this.awaitAnswer(this, "/readyz");
    this.run("kube-controller-manager", {
      kubeconfig: "kubeconfig",
      controllers: CONTROLLERS.join(),
      "leader-elect": false,
      "secure-port": 0,
      "kube-api-qps": 200,
    });
    await this.awaitAnswer(this, "/api/v1/namespaces/default/serviceaccounts/default");
  }

  async stop() {
    const running = [...this.programs.values()].filter(({ exitCode }) => exitCode === null);
    const ends = running.map((program) => once(program, "exit"));
    for (const program of this.programs.values()) program.stdin.end();
    await Promise.all(ends);
  }

  /** As the administrator. */
  async call(method: string, path: string, content?: unknown) {
    const { status, body } = await ask(this, method, path, content);
    if (status >= 300) throw new Error(`${method} ${path}: ${body.message}`);
    return body;
  }

  /** What the service accounts of a namespace have asked, by the server's audit log. */
  requestsFrom(namespace: string): { right: string; status: number; isDryRun: boolean }[] {
    const lines = readFileSync(join(this.folder, "audit.log"), "utf8").split("\n").slice(0, -1);
    return lines
      .map((line) => JSON.parse(line))
      .filter(({ user }) => user.username.startsWith(`system:serviceaccount:${namespace}:`))
      .map(({ verb, objectRef: { resource, subresource }, responseStatus, requestURI }) => ({
        right: `${verb} ${resource}${subresource ? `/${subresource}` : ""}`,
        status: responseStatus.code,
        isDryRun: requestURI.includes("dryRun"),
      }));
  }

  private run(name: string, flags: Record<string, unknown>) {
    const words = Object.entries(flags).map(([flag, value]) => `--${flag}=${value}`);
    const command = ["-c", TETHER, name, join(required("KUBERNETES_BIN"), name), ...words];
    this.programs.set(
      name,
      spawn("sh", command, { cwd: this.folder, env: CLEAN_ENV, stdio: ["pipe", "ignore", "ignore"] }),
    );
  }

  private awaitAnswer(endpoint: Endpoint, path: string) {
    return until(endpoint.url + path, async () => {
      for (const [name, { exitCode }] of this.programs) {
        if (exitCode === null) continue;
        throw new Error(`${name} has ended:\n${readFileSync(join(this.folder, `${name}.log`), "utf8").slice(-4000)}`);
      }
      return (await ask(endpoint, "GET", path).catch(() => undefined))?.status === 200;
    });
  }
}
