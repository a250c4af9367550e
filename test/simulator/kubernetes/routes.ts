import type { Reply, Request } from "../common/http";
import type { Cluster } from "./cluster";
import { readDeleteOptions } from "./deletion";
import { createDeployment, deleteDeployment, getWorkload, updateDeployment } from "./deployments";
import { failure, notFound } from "./errors";
import { applyJsonPatch } from "./json-patch";
import { list } from "./lists";
import { createNamespace, deleteNamespace, getNamespace } from "./namespaces";
import { podLog } from "./pods";
import type { ApiObject } from "./types";

export interface Address {
  /** Undefined unless the request came through Rancher's proxy. */
  clusterId?: string;
  apiVersion: string;
  namespace?: string;
  resource?: string;
  name?: string;
  subresource?: string;
}

type Call = Address & Request & { cluster: Cluster; largestPage: number };

export function parseAddress({ segments }: Request): Address {
  const clusterId = segments[0] === "k8s" && segments[1] === "clusters" ? segments[2] : undefined;
  const [root, ...rest] = segments.slice(clusterId ? 3 : 0);
  const apiVersion = rest.splice(0, root === "apis" ? 2 : root === "api" ? 1 : 0).join("/");
  const namespace = rest[0] === "namespaces" && rest.length > 2 ? rest.splice(0, 2)[1] : undefined;
  const [resource, name, subresource] = rest;
  return { clusterId, apiVersion, namespace, resource, name, subresource };
}

export function route(cluster: Cluster, request: Request, largestPage: number): Reply {
  const call: Call = { ...request, ...parseAddress(request), cluster, largestPage };
  // Even logs, which are plain text, are refused to a client that accepts nothing else.
  if (!/application\/json|\*\/\*|application\/\*/.test(request.headers.accept ?? "*/*")) {
    throw failure(406, "only the following media types are accepted: application/json");
  }
  const workloads = cluster.workloadsIn(call.namespace);
  const pods = workloads.flatMap((workload) => workload.pods);
  const replicaSets = workloads.flatMap((workload) => workload.replicaSets);
  switch ([call.apiVersion, call.resource, call.subresource].filter(Boolean).join(" ")) {
    case "v1 namespaces":
      return serveNamespaces(call);
    case "apps/v1 deployments":
      return call.name ? serveDeployment(call, call.name) : serveDeployments(call);
    case "apps/v1 replicasets":
      return ok(call.name ? named(call, "replicasets.apps", replicaSets) : listOf(call, "ReplicaSet", replicaSets));
    case "apps/v1 statefulsets":
    case "apps/v1 daemonsets":
      return ok(named(call, `${call.resource}.apps`, []));
    case "v1 pods":
      return ok(call.name ? named(call, "pods", pods) : listOf(call, "Pod", pods));
    case "v1 pods log":
      return ok(podLog(named(call, "pods", pods), call.query, cluster.images));
    default:
      throw unknownPath();
  }
}

function serveNamespaces(call: Call): Reply {
  const { cluster, method, name } = call;
  if (name && method === "GET") return ok(getNamespace(cluster, name));
  if (name && method === "DELETE") return ok(deleteNamespace(cluster, name, deleteOptions(call)));
  if (!name && method === "POST") return ok(createNamespace(cluster, jsonBody(call), isDryRun(call)), 201);
  return ok(listOf(call, "Namespace", [...cluster.namespaces.values()]));
}

function serveDeployments(call: Call): Reply {
  const { cluster, method, namespace } = call;
  if (namespace && method === "POST") {
    return ok(createDeployment(cluster, namespace, jsonBody(call), isDryRun(call)), 201);
  }
  const deployments = cluster.workloadsIn(namespace).flatMap(({ deployment, deleted }) => (deleted ? [] : deployment));
  return ok(listOf(call, "Deployment", deployments));
}

function serveDeployment(call: Call, name: string): Reply {
  const { cluster, method, namespace } = call;
  if (!namespace) throw unknownPath();
  if (method === "PATCH") requireMediaType(call.headers["content-type"], "application/json-patch+json");
  const workload = getWorkload(cluster, namespace, name);
  if (method === "PATCH") {
    return ok(updateDeployment(cluster, workload, applyJsonPatch(workload.deployment, call.body), isDryRun(call)));
  }
  if (method === "DELETE") return ok(deleteDeployment(cluster, workload, deleteOptions(call)));
  requireGet(call);
  return ok(workload.deployment);
}

function listOf(call: Call, kind: string, objects: ApiObject[]): object {
  requireGet(call);
  return list(objects, { ...call, kind, resourceVersion: call.cluster.resourceVersion });
}

function named<T extends ApiObject>(call: Call, resource: string, objects: T[]): T {
  requireGet(call);
  const object = objects.find(({ metadata }) => metadata.name === call.name);
  if (!object) throw notFound(resource, call.name ?? "");
  return object;
}

function isDryRun({ query }: Call): boolean {
  const value = query.get("dryRun");
  if (value !== null && value !== "All") throw failure(422, `dryRun: Unsupported value: "${value}"`);
  return value !== null;
}

function deleteOptions(call: Call) {
  return readDeleteOptions(call.body === undefined ? undefined : jsonBody(call), call.query);
}

function jsonBody({ headers, body }: Call): unknown {
  requireMediaType(headers["content-type"] ?? "application/json", "application/json");
  return body;
}

function requireMediaType(contentType: string | undefined, accepted: string): void {
  if (contentType?.split(";")[0]?.trim() === accepted) return;
  throw failure(415, `the body of the request was in an unknown format - accepted media types include: ${accepted}`);
}

function requireGet({ method }: Call): void {
  if (method !== "GET") throw failure(405, "the server does not allow this method on the requested resource");
}

function unknownPath(): Error {
  return failure(404, "the server could not find the requested resource");
}

function ok(body: unknown, status = 200): Reply {
  return { status, body };
}
