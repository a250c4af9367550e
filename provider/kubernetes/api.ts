// The parts of the Kubernetes API that an upgrade needs.
import type { Properties } from "../common/json";
import type { Step } from "../common/step";
import type { ApiClient } from "../http/client";

export interface Metadata {
  readonly name: string;
  readonly uid?: string;
  readonly resourceVersion?: string;
  readonly generation?: number;
  readonly deletionTimestamp?: string;
  readonly labels?: Record<string, string>;
  readonly annotations?: Record<string, string>;
  readonly ownerReferences?: { readonly uid: string }[];
}

export interface ContainerPort extends Properties {
  containerPort: number;
  protocol?: string;
  hostPort?: number;
  hostIP?: string;
}

export interface Probe extends Properties {
  httpGet?: { port: string | number; path?: string };
  tcpSocket?: { port: string | number };
}

export interface Container extends Properties {
  name: string;
  image?: string;
  env?: { name: string; value?: string; valueFrom?: unknown }[];
  ports?: ContainerPort[];
  readinessProbe?: Probe;
}

export interface Template {
  readonly metadata?: Pick<Metadata, "labels" | "annotations">;
  readonly spec: { readonly containers: Container[]; readonly initContainers?: Container[] };
}

export interface Deployment {
  readonly metadata: Metadata;
  readonly spec: {
    readonly replicas?: number;
    readonly paused?: boolean;
    readonly selector?: { readonly matchLabels?: Record<string, string> };
    readonly template: Template;
  };
  readonly status?: {
    readonly observedGeneration?: number;
    readonly replicas?: number;
    readonly updatedReplicas?: number;
    readonly availableReplicas?: number;
    readonly conditions?: { type: string; reason?: string; message?: string; lastUpdateTime?: string }[];
  };
}

export type Kind = "deployments" | "statefulsets" | "daemonsets" | "replicasets" | "pods";

export function pathOf(namespace: string, kind: Kind): string {
  return `${kind === "pods" ? "/api/v1" : "/apis/apps/v1"}/namespaces/${namespace}/${kind}`;
}

/** All pages of a list. */
export async function list<Item>(
  api: ApiClient,
  path: string,
  labels: Record<string, string>,
  step: Step,
): Promise<Item[]> {
  const labelSelector = Object.entries(labels)
    .map(([name, value]) => `${name}=${value}`)
    .join();
  const items: Item[] = [];
  let next: string | undefined;
  do {
    const query = new URLSearchParams({
      limit: "500",
      ...(labelSelector && { labelSelector }),
      ...(next && { continue: next }),
    });
    const page = await api.get<{ items?: Item[]; metadata?: { continue?: string } }>(
      `${path}?${query.toString()}`,
      step,
    );
    items.push(...(page.items ?? []));
    next = page.metadata?.continue;
  } while (next);
  return items;
}
