import { timestamp } from "../common/json";
import type { Cluster } from "./cluster";
import { decode, namespaceShape } from "./decoding";
import { checkPreconditions, type DeleteOptions } from "./deletion";
import { alreadyExists, failure, notFound } from "./errors";
import { newIdentity } from "./objects";
import type { Metadata, Namespace } from "./types";
import { validateNamespace } from "./validation";

export function getNamespace(cluster: Cluster, name: string): Namespace {
  const namespace = cluster.namespaces.get(name);
  if (!namespace) throw notFound("namespaces", name);
  return namespace;
}

export function createNamespace(cluster: Cluster, body: unknown, dryRun = false): Namespace {
  const { metadata = { name: "" } } = decode(body ?? {}, namespaceShape, 400) as { metadata?: Metadata };
  const labels = { ...metadata.labels, "kubernetes.io/metadata.name": metadata.name ?? "" };
  const namespace: Namespace = {
    apiVersion: "v1",
    kind: "Namespace",
    metadata: { ...metadata, ...newIdentity(), labels },
    status: { phase: "Active" },
  };
  validateNamespace(namespace);
  if (cluster.namespaces.has(metadata.name)) throw alreadyExists("namespaces", metadata.name);
  if (dryRun) return namespace;
  cluster.stamp(namespace);
  cluster.namespaces.set(metadata.name, namespace);
  return namespace;
}

/** The namespace is Terminating for a tick, then goes with all that is in it. */
export function deleteNamespace(cluster: Cluster, name: string, options: DeleteOptions): Namespace {
  const namespace = getNamespace(cluster, name);
  if (name === "default") throw failure(403, `namespaces "default" is forbidden: this namespace may not be deleted`);
  checkPreconditions("namespaces", namespace, options);
  if (options.dryRun?.length || namespace.metadata.deletionTimestamp) return namespace;
  namespace.metadata.deletionTimestamp = timestamp();
  namespace.status.phase = "Terminating";
  cluster.stamp(namespace);
  cluster.clock.run(namespace, () => {
    for (const workload of cluster.workloadsIn(name)) cluster.workloads.delete(workload);
    cluster.namespaces.delete(name);
  });
  return namespace;
}
