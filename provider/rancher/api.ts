// Rancher 1.6's /v2-beta API. Its links are never followed: behind a proxy they often name another origin.
import { asProperties, type Properties } from "../common/json";
import type { Step } from "../common/step";
import { ApiClient } from "../http/client";
import { readPem } from "../http/pem";
import type { RancherConfig } from "./config";

export interface Resource {
  readonly id: string;
  readonly name: string;
  readonly state: string;
  readonly description?: string | null;
}

export interface LaunchConfig extends Properties {
  name?: string;
  imageUuid?: string;
  version?: string;
  environment?: Record<string, string> | null;
  labels?: Record<string, string> | null;
  ports?: string[] | null;
  healthCheck?: Properties | null;
}

export interface Configs {
  readonly launchConfig?: LaunchConfig | null;
  readonly secondaryLaunchConfigs?: LaunchConfig[] | null;
}

export interface Service extends Resource, Configs {
  readonly type: string;
  readonly stackId: string;
  readonly scale?: number | null;
  readonly retainIp?: boolean | null;
  readonly healthState?: string | null;
  readonly transitioningMessage?: string | null;
  readonly actions?: Record<string, string>;
  readonly upgrade?: {
    readonly inServiceStrategy?: (Configs & { readonly previousLaunchConfig?: LaunchConfig | null }) | null;
  } | null;
}

const GONE = ["removing", "removed", "purging", "purged"];

export function isGone({ state }: Resource): boolean {
  return GONE.includes(state);
}

export function isNamed({ name }: Resource, wanted: string): boolean {
  return typeof name === "string" && name.toLowerCase() === wanted.toLowerCase();
}

/** Other tools take the URL with an API version, or even an environment, at its end. */
export function parseUrl(url: string): { root: string; environment?: string } {
  const { origin, pathname } = new URL(url);
  const [, prefix = "", environment] =
    /^(.*?)(?:\/(?:v1|v2-beta)(?:\/projects\/([^/]+))?(?:\/schemas)?)?\/*$/.exec(pathname) ?? [];
  return { root: origin + prefix, environment };
}

function explain(body: unknown): { reason: string; isPassing?: boolean } | undefined {
  const { type, code, message, fieldName, detail } = asProperties(body);
  if (type !== "error") return undefined;
  // On most refusals `message` is null, and `fieldName` holds the explanation.
  const parts = [code, fieldName, message, detail].filter((part) => typeof part === "string" && part !== "");
  // An action that is not available means that someone was quicker, so the next read decides.
  return { reason: [...new Set(parts)].join(": "), isPassing: code === "ActionNotAvailable" || undefined };
}

export function connect(config: RancherConfig, root: string, projectDirectory: string): ApiClient {
  const { accessKey, secretKey, proxy } = config;
  if ((accessKey === undefined) !== (secretKey === undefined)) {
    const [key, variable] = accessKey === undefined ? ["accessKey", "ACCESS"] : ["secretKey", "SECRET"];
    throw new Error(
      `berth:rancher.${key}: is missing, though the other key is given. Set it, or RANCHER_${variable}_KEY.`,
    );
  }
  return new ApiClient({
    url: `${root}/v2-beta`,
    product: "Rancher 1.6",
    setting: "berth:rancher",
    authorization: accessKey && `Basic ${Buffer.from(`${accessKey}:${secretKey}`).toString("base64")}`,
    credentialsRemedy: "Check berth:rancher's accessKey and secretKey, or RANCHER_ACCESS_KEY and RANCHER_SECRET_KEY.",
    proxy,
    tls: { ca: readPem("berth:rancher.ca", config.ca, projectDirectory) },
    explain,
  });
}

/** All pages of a collection, without what is being removed. Rancher ignores a filter it does not know: check again. */
export async function list<Item extends Resource>(
  api: ApiClient,
  path: string,
  filters: Record<string, string>,
  step: Step,
): Promise<Item[]> {
  const items = new Map<string, Item>();
  for (let marker: string | null | undefined; marker !== null;) {
    const query = new URLSearchParams({ ...filters, limit: "1000", ...(marker !== undefined && { marker }) });
    const page = await api.get<{ data?: Item[]; pagination?: { next?: string | null } | null }>(
      `${path}?${query.toString()}`,
      step,
    );
    if (!Array.isArray(page.data)) {
      throw new Error(`${api.url}${path} is no Rancher 1.6 collection. Check berth:rancher.url.`);
    }
    for (const item of page.data) items.set(item.id, item);
    marker = page.pagination?.next ? new URL(page.pagination.next, api.url).searchParams.get("marker") : null;
  }
  return [...items.values()].filter((item) => !isGone(item));
}
