// Reaches a cluster, through Rancher 2's proxy or directly.
import { InputError } from "../common/errors";
import { asProperties } from "../common/json";
import type { Step } from "../common/step";
import { suggestAmong } from "../common/suggest";
import { ApiClient, ApiError } from "../http/client";
import { readPem } from "../http/pem";
import type { RancherConfig } from "../rancher/config";
import type { KubernetesConfig } from "./config";

const CLUSTER_ID = /^(local|c-[a-z0-9]{5}|c-m-[a-z0-9]{8})$/;

/** A Kubernetes Status, or Rancher's own error. */
function explain(body: unknown): { reason: string } | undefined {
  const { kind, type, message, reason, code } = asProperties(body);
  if (kind !== "Status" && type !== "error") return undefined;
  return { reason: [message, reason, code].find((part) => typeof part === "string") ?? "no reason given" };
}

export function parseRancherUrl(url: string): { root: string; cluster?: string } {
  const { origin, pathname } = new URL(url);
  const [, prefix = "", cluster] = /^(.*?)(?:\/v3|\/k8s\/clusters\/([^/]+))?\/*$/.exec(pathname) ?? [];
  return { root: origin + prefix, cluster };
}

export function connectDirectly(config: KubernetesConfig, url: string, projectDirectory: string): ApiClient {
  const pem = (key: "ca" | "clientCertificate" | "clientKey"): string | undefined =>
    readPem(`berth:kubernetes.${key}`, config[key], projectDirectory);
  if ((config.clientCertificate === undefined) !== (config.clientKey === undefined)) {
    throw new Error("berth:kubernetes: has only one of clientCertificate and clientKey. Give both.");
  }
  return new ApiClient({
    url,
    product: "Kubernetes",
    setting: "berth:kubernetes",
    authorization: config.token && `Bearer ${config.token}`,
    credentialsRemedy: "Check berth:kubernetes's token or client certificate, or KUBE_TOKEN.",
    proxy: config.proxy,
    tls: { ca: pem("ca"), cert: pem("clientCertificate"), key: pem("clientKey") },
    explain,
  });
}

async function clusterId(api: ApiClient, wanted: string, step: Step): Promise<string> {
  const clusters: { id: string; name: string }[] = [];
  try {
    for (let query: string | undefined = ""; query !== undefined;) {
      const page: { data?: typeof clusters; pagination?: { next?: string } } = await api.get(
        `/v3/clusters${query}`,
        step,
      );
      clusters.push(...(page.data ?? []));
      query = page.pagination?.next ? new URL(page.pagination.next, api.url).search : undefined;
    }
  } catch (error) {
    if (!(error instanceof ApiError && error.status === 401)) throw error;
    const remedy = 'A token that is scoped to one cluster cannot look up names: give the id, like "c-abc12".';
    throw InputError.at(["cluster"], `"${wanted}" could not be looked up. ${error.message} ${remedy}`);
  }
  const byId = clusters.filter(({ id }) => id === wanted);
  const [only, ...others] = byId.length > 0 ? byId : clusters.filter(({ name }) => name === wanted);
  if (only && others.length === 0) return only.id;
  const names = clusters.map(({ name }) => name);
  throw InputError.at(
    ["cluster"],
    only
      ? `"${wanted}" is ambiguous: ${[only, ...others].map(({ id }) => id).join(", ")}. Give the id.`
      : `"${wanted}" is not a cluster that the token may use. ${suggestAmong(wanted, names)}`,
  );
}

/** An id is not looked up, since a token that is scoped to its cluster may not. */
export async function connectThroughRancher(
  config: RancherConfig,
  root: string,
  cluster: string,
  projectDirectory: string,
  step: Step,
): Promise<{ api: ApiClient; id: string }> {
  const { accessKey, secretKey, proxy } = config;
  const token = config.token ?? (accessKey && secretKey && `${accessKey}:${secretKey}`);
  if (!token) throw new Error("berth:rancher.token: is missing. Set it, or RANCHER_TOKEN.");
  const api = new ApiClient({
    url: root,
    product: "Rancher 2",
    setting: "berth:rancher",
    authorization: `Bearer ${token}`,
    credentialsRemedy: "Check berth:rancher.token or RANCHER_TOKEN, and that it has not expired.",
    proxy,
    tls: { ca: readPem("berth:rancher.ca", config.ca, projectDirectory) },
    explain,
  });
  const isId = CLUSTER_ID.test(cluster) || cluster === parseRancherUrl(config.url ?? root).cluster;
  const id = isId ? cluster : await clusterId(api, cluster, step);
  return { api: api.below(`/k8s/clusters/${encodeURIComponent(id)}`), id };
}
