import { Refusal, type Reply, type Request } from "../common/http";
import type { Cluster } from "./cluster";

/** Rancher's own errors are not Kubernetes Status objects, and give the status as a string. */
export function rancherError(status: number, message: string): Refusal {
  return new Refusal({ status, body: { type: "error", status: String(status), message } });
}

/** Rancher 2's /v3/clusters. It ignores filters, since a client cannot count on them. */
export function serveClusters(clusters: Cluster[], request: Request, origin: string, largestPage: number): Reply {
  const [, collection, id] = request.segments;
  if (collection !== "clusters") throw rancherError(404, "not found");
  if (request.method !== "GET") throw rancherError(405, "method not allowed");
  const rows = clusters.map(({ id, name }) => {
    return { id, type: "cluster", name, state: "active", links: { self: `${origin}/v3/clusters/${id}` } };
  });
  if (id) {
    const row = rows.find((candidate) => candidate.id === id);
    if (!row) throw rancherError(404, `clusters.management.cattle.io "${id}" not found`);
    return { status: 200, body: row };
  }

  const asked = Number(request.query.get("limit"));
  const limit = Math.min(asked > 0 ? asked : 1000, largestPage);
  const markerIndex = rows.findIndex((row) => row.id === request.query.get("marker"));
  const start = Math.max(0, markerIndex);
  const following = rows[start + limit];
  const next = new URL(origin + request.path);
  if (following) next.searchParams.set("marker", following.id);
  const pagination = { limit, total: rows.length, ...(following && { next: next.href, partial: true }) };
  const data = rows.slice(start, start + limit);
  return { status: 200, body: { type: "collection", resourceType: "cluster", pagination, data } };
}
