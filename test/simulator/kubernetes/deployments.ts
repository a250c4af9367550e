import { copy, equal, timestamp } from "../common/json";
import type { Cluster } from "./cluster";
import { decode, deploymentShape } from "./decoding";
import { fillDefaults } from "./defaults";
import { checkPreconditions, type DeleteOptions } from "./deletion";
import { alreadyExists, conflict, details, failure, notFound, rejectIfAny } from "./errors";
import { getNamespace } from "./namespaces";
import { newIdentity } from "./objects";
import type { Deployment, Workload } from "./types";
import { validateDeployment } from "./validation";

const resource = "deployments.apps";

export const staleObject =
  "the object has been modified; please apply your changes to the latest version and try again";

export function getWorkload(cluster: Cluster, namespace: string, name: string): Workload {
  const workload = cluster.workload(namespace, name);
  if (!workload) throw notFound(resource, name);
  return workload;
}

export function createDeployment(cluster: Cluster, namespace: string, body: unknown, dryRun = false): Deployment {
  const deployment = read(body, namespace, 400);
  const { name, resourceVersion } = deployment.metadata;
  if (getNamespace(cluster, namespace).status.phase === "Terminating") {
    const why = `unable to create new content in namespace ${namespace} because it is being terminated`;
    throw failure(403, `${resource} "${name}" is forbidden: ${why}`);
  }
  validateDeployment(deployment);
  if (resourceVersion) throw failure(500, "resourceVersion should not be set on objects to be created");
  if (cluster.workload(namespace, name)) throw alreadyExists(resource, name);
  Object.assign(deployment.metadata, newIdentity(), { generation: 1 });
  if (dryRun) return deployment;

  const workload: Workload = { deployment, replicaSets: [], pods: [], progressedAt: Date.now(), deleted: false };
  cluster.stamp(deployment);
  cluster.workloads.add(workload);
  cluster.wake(workload);
  return deployment;
}

/** Stores the outcome of a patch or an edit. */
export function updateDeployment(cluster: Cluster, workload: Workload, edited: unknown, dryRun = false): Deployment {
  const stored = workload.deployment;
  const { name, namespace = "", uid, resourceVersion, generation = 0 } = stored.metadata;
  const next = read(edited, namespace, 422);
  if (next.metadata.name !== name) throw failure(400, `the name of the object does not match the name on the URL`);
  if ((next.metadata.resourceVersion ?? resourceVersion) !== resourceVersion) {
    throw conflict(resource, name, staleObject);
  }
  if ((next.metadata.uid ?? uid) !== uid) {
    const message = `Invalid value: "${next.metadata.uid}": field is immutable`;
    rejectIfAny("Deployment.apps", name, [{ reason: "FieldValueInvalid", field: "metadata.uid", message }]);
  }
  validateDeployment(next, stored);

  const { labels, annotations, ownerReferences } = next.metadata;
  const isNewGeneration = !equal(next.spec, stored.spec) || !equal(annotations, stored.metadata.annotations);
  next.metadata = { ...stored.metadata, labels, annotations, ownerReferences };
  if (isNewGeneration) next.metadata.generation = generation + 1;
  next.status = copy(stored.status);
  if (dryRun || equal(next, stored)) return next;

  workload.deployment = next;
  cluster.stamp(next);
  cluster.wake(workload);
  return next;
}

export function deleteDeployment(cluster: Cluster, workload: Workload, options: DeleteOptions): object {
  const { deployment } = workload;
  const { name, uid, generation = 0 } = deployment.metadata;
  checkPreconditions(resource, deployment, options);
  const staysUntilPodsAreGone = options.propagationPolicy === "Foreground";
  if (!options.dryRun?.length) {
    if (!deployment.metadata.deletionTimestamp) deployment.metadata.generation = generation + 1;
    deployment.metadata.deletionTimestamp ??= timestamp();
    if (staysUntilPodsAreGone) deployment.metadata.finalizers = ["foregroundDeletion"];
    workload.deleted = !staysUntilPodsAreGone;
    cluster.stamp(deployment);
    cluster.wake(workload);
  }
  if (staysUntilPodsAreGone) return deployment;
  const envelope = { kind: "Status", apiVersion: "v1", metadata: {} };
  return { ...envelope, status: "Success", details: { ...details(resource, name), uid } };
}

function read(body: unknown, namespace: string, statusIfMalformed: number): Deployment {
  const deployment = decode(copy(body ?? {}), deploymentShape, statusIfMalformed) as Deployment;
  fillDefaults(deployment);
  const { apiVersion = "apps/v1", kind = "Deployment", metadata } = deployment;
  if (apiVersion !== "apps/v1" || kind !== "Deployment") {
    throw failure(400, `${kind} in version "${apiVersion}" cannot be handled as a Deployment`);
  }
  if ((metadata.namespace ??= namespace) !== namespace) {
    throw failure(400, "the namespace of the provided object does not match the namespace sent on the request");
  }
  return { ...deployment, apiVersion, kind, status: {} };
}
