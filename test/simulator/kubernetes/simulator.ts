import type { AddressedRequest, Refusal, Reply, Request } from "../common/http";
import { copy, isObject, type JsonObject } from "../common/json";
import { Simulator, type SimulatorOptions } from "../common/simulator";
import { Cluster } from "./cluster";
import { createDeployment, getWorkload, staleObject, updateDeployment } from "./deployments";
import { failure } from "./errors";
import { rancherError, serveClusters } from "./management-api";
import { createNamespace } from "./namespaces";
import { isReady } from "./pods";
import { parseAddress, route } from "./routes";
import type { Container, Deployment, Namespace } from "./types";

const defaultClusterId = "c-abc12";
const verbs: Record<string, string> = { POST: "create", PUT: "update", PATCH: "patch", DELETE: "delete" };

export interface DeploymentSetup {
  /** Not needed with `containers`. */
  image?: string;
  replicas?: number;
  /** More fields for the one container, which is named like the Deployment. */
  container?: Partial<Container>;
  /** The whole list, in place of that container. */
  containers?: Container[];
  /** More fields for the Deployment's spec. */
  spec?: JsonObject;
  clusterId?: string;
}

/**
 * The Kubernetes API, at the root and behind Rancher 2's proxy. Wherever a method takes a `path`, it is
 * "namespace/name".
 */
export class KubernetesSimulator extends Simulator {
  readonly token = "service-account-s3cr3t";
  readonly rancherToken = "token-abcde:rancher-s3cr3t";
  private readonly clusters: Cluster[] = [];
  private readonly prohibitions: ((request: AddressedRequest) => boolean)[] = [];
  private readonly largestPage: number;

  private constructor(options: SimulatorOptions) {
    super(options);
    this.largestPage = options.largestPage ?? Infinity;
    this.addCluster("main", defaultClusterId);
  }

  static start(options: SimulatorOptions = {}): Promise<KubernetesSimulator> {
    return new KubernetesSimulator(options).listen();
  }

  scopedToken(clusterId = defaultClusterId): string {
    return `token-${clusterId}:scoped-s3cr3t`;
  }

  addCluster(name: string, id = `c-${String(this.clusters.length).padStart(5, "x")}`): string {
    this.clusters.push(new Cluster(id, name, this.clock, this.images));
    this.addNamespace("default", id);
    return id;
  }

  /** Does nothing if it exists. */
  addNamespace(name: string, clusterId = defaultClusterId): void {
    const cluster = this.cluster(clusterId);
    if (!cluster.namespaces.has(name)) createNamespace(cluster, { metadata: { name } });
  }

  addDeployment(
    path: string,
    { image, replicas, container, containers, spec, clusterId }: DeploymentSetup,
  ): Deployment {
    const cluster = this.cluster(clusterId);
    const [namespace, name] = split(path);
    const labels = { app: name };
    const template = { metadata: { labels }, spec: { containers: containers ?? [{ name, image, ...container }] } };
    this.addNamespace(namespace, clusterId);
    createDeployment(cluster, namespace, {
      metadata: { name, labels },
      spec: { replicas, selector: { matchLabels: labels }, template, ...spec },
    });
    const workload = getWorkload(cluster, namespace, name);
    cluster.settleNow(workload);
    return copy(workload.deployment);
  }

  namespace(name: string, clusterId?: string): Namespace | undefined {
    return copy(this.cluster(clusterId).namespaces.get(name));
  }

  deployment(path: string, clusterId?: string): Deployment | undefined {
    return copy(this.cluster(clusterId).workload(...split(path))?.deployment);
  }

  /** The first container's image of each ready pod. */
  running(path: string, clusterId?: string): string[] {
    const pods = this.cluster(clusterId).workload(...split(path))?.pods ?? [];
    return pods.filter(isReady).map((pod) => pod.spec.containers[0]?.image ?? "");
  }

  /** A colleague's change. It throws what the API would refuse. */
  edit(path: string, change: (deployment: Deployment) => void, clusterId?: string): void {
    const cluster = this.cluster(clusterId);
    const workload = getWorkload(cluster, ...split(path));
    const edited = copy(workload.deployment);
    change(edited);
    updateDeployment(cluster, workload, edited);
  }

  /** Answers 403 to the requests that match, as RBAC does. */
  forbid(when: (request: AddressedRequest) => boolean): void {
    this.prohibitions.push(when);
  }

  protected serve(request: Request, { addressed }: { addressed: AddressedRequest }): Reply {
    this.authenticate(request);
    const { clusterId = defaultClusterId, namespace, resource = request.segments.at(-1), name } = parseAddress(request);
    if (this.prohibitions.some((forbids) => forbids(addressed))) {
      const verb = verbs[request.method] ?? (name ? "get" : "list");
      const scope = namespace ? `in the namespace "${namespace}"` : "at the cluster scope";
      const subject = name ? `${resource} "${name}"` : resource;
      throw failure(403, `${subject} is forbidden: User "deployer" cannot ${verb} resource "${resource}" ${scope}`);
    }
    if (request.segments[0] === "v3") return serveClusters(this.clusters, request, this.url, this.largestPage);
    const cluster = this.clusters.find(({ id }) => id === clusterId);
    if (!cluster) throw rancherError(404, `clusters.management.cattle.io "${clusterId}" not found`);
    return route(cluster, request, this.largestPage);
  }

  protected refusal(status: number): Refusal {
    return failure(status, status === 409 ? `Operation cannot be fulfilled: ${staleObject}` : undefined);
  }

  protected addressedName(request: Request): string | undefined {
    const { resource, name } = parseAddress(request);
    if (resource !== "deployments") return undefined;
    const metadata = isObject(request.body) ? request.body.metadata : undefined;
    return name ?? (isObject(metadata) && typeof metadata.name === "string" ? metadata.name : undefined);
  }

  protected wakeAll(): void {
    for (const cluster of this.clusters) {
      for (const workload of cluster.workloads) cluster.wake(workload);
    }
  }

  private authenticate(request: Request): void {
    const token = /^Bearer (.+)$/i.exec(request.headers.authorization ?? "")?.[1];
    const [root, collection, id] = request.segments;
    if (root !== "v3" && root !== "k8s") {
      if (token !== this.token && !request.hasTrustedCertificate) throw failure(401);
      return;
    }
    const clusterId = root === "k8s" ? parseAddress(request).clusterId : collection === "clusters" ? id : undefined;
    const isScopedToPath = clusterId !== undefined && token === this.scopedToken(clusterId);
    if (token !== this.rancherToken && !isScopedToPath) throw rancherError(401, "must authenticate");
  }

  private cluster(id = defaultClusterId): Cluster {
    const cluster = this.clusters.find((candidate) => candidate.id === id);
    if (!cluster) throw new Error(`There is no cluster ${id}.`);
    return cluster;
  }
}

function split(path: string): [namespace: string, name: string] {
  const [namespace = "", name = ""] = path.split("/");
  return [namespace, name];
}
