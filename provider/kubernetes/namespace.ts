import type { Fault } from "../common/errors";
import type { Step } from "../common/step";
import { suggestAmong } from "../common/suggest";
import { ApiError, persist, type ApiClient } from "../http/client";
import { MARK_KEY } from "../workload/mark";
import type { Group, Options, Order, Workload } from "../workload/platform";
import { scaleIn, type Edit } from "../workload/spec";
import { list, pathOf, type Deployment, type Metadata } from "./api";
import { KubernetesDeployment } from "./deployment";
import { markOf, type KubernetesMark } from "./mark";
import { editedTemplate } from "./template";

const NAMESPACES = "/api/v1/namespaces";
const SELECTOR = "app.kubernetes.io/name";
const UNSUPPORTED = [
  ["statefulsets", "StatefulSet"],
  ["daemonsets", "DaemonSet"],
] as const;

function manifestOf(name: string, { edits, mark, options: { container = name } }: Order): unknown {
  const matchLabels = { [SELECTOR]: name };
  const blank = { metadata: { labels: matchLabels }, spec: { containers: [{ name: container }] } };
  const creation: KubernetesMark = { ...mark, unfinished: "creation" };
  return {
    apiVersion: "apps/v1",
    kind: "Deployment",
    metadata: { name, labels: matchLabels, annotations: { [MARK_KEY]: JSON.stringify(creation) } },
    spec: { replicas: scaleIn(edits), selector: { matchLabels }, template: editedTemplate(blank, container, edits) },
  };
}

/** A token may be confined to the Deployments of one namespace, so what else is read is read only if it can be. */
function unlessForbidden<Value>(fallback: Value): (error: unknown) => Value {
  return (error) => {
    if (error instanceof ApiError && error.status === 403) return fallback;
    throw error;
  };
}

export class Namespace implements Group {
  readonly label: string;
  readonly address: string;
  readonly caveat = "Only Deployments are supported.";
  private readonly path: string;

  constructor(
    private readonly api: ApiClient,
    private readonly name: string,
  ) {
    this.label = `namespace ${name}`;
    this.path = pathOf(name, "deployments");
    this.address = api.url + this.path;
  }

  private get manifest(): unknown {
    return { apiVersion: "v1", kind: "Namespace", metadata: { name: this.name } };
  }

  private async exists(step: Step): Promise<boolean> {
    return (await this.api.find(`${NAMESPACES}/${this.name}`, step).catch(unlessForbidden(true))) !== undefined;
  }

  private async namesAt(path: string, step: Step): Promise<string[] | undefined> {
    const items = await list<{ metadata: Metadata }>(this.api, path, {}, step).catch(unlessForbidden(undefined));
    return items?.map(({ metadata }) => metadata.name);
  }

  async absence(step: Step): Promise<Fault | undefined> {
    if (await this.exists(step)) return undefined;
    const names = await this.namesAt(NAMESPACES, step);
    const others = names ? ` ${suggestAmong(this.name, names)}` : "";
    return { path: ["namespace"], reason: `"${this.name}" is not in the cluster.${others}` };
  }

  names(step: Step): Promise<string[] | undefined> {
    return this.namesAt(this.path, step);
  }

  async clash(name: string, step: Step): Promise<string | undefined> {
    for (const [plural, kind] of UNSUPPORTED) {
      if (await this.api.find(`${pathOf(this.name, plural)}/${name}`, step).catch(unlessForbidden(undefined))) {
        return `is a ${kind}, and only Deployments are supported. Take it out of the program, and upgrade it with kubectl.`;
      }
    }
    return undefined;
  }

  async find(name: string, { container }: Options, step: Step): Promise<KubernetesDeployment | undefined> {
    const found = await this.api.find<Deployment>(`${this.path}/${name}`, step);
    if (!found || found.metadata.deletionTimestamp !== undefined) return undefined;
    return new KubernetesDeployment(this.api, this.name, found, container);
  }

  objections(name: string, edits: readonly Edit[], { container }: Options, live: Workload | undefined): Fault[] {
    const existing = live instanceof KubernetesDeployment ? live : undefined;
    const primary = existing ? existing.primary : (container ?? name);
    const faults: Fault[] = [];
    if (edits.some(({ path }) => path[0] === "sidekicks" && path[1] === primary)) {
      faults.push({
        path: ["sidekicks", primary ?? ""],
        reason: "is the primary container. Give its keys to the Deployment itself.",
      });
    }
    if (existing?.deployment.spec.paused && edits.length > 0) {
      faults.push({ path: [], reason: "is paused, so it would not roll out. Resume it first." });
    }
    const needsPrimary = edits.some(({ path }) => !["sidekicks", "labels", "scale"].includes(path[0] ?? ""));
    if (existing && primary === undefined && (needsPrimary || container !== undefined)) {
      const names = existing.deployment.spec.template.spec.containers.map((each) => each.name).join(", ");
      const cause = container === undefined ? "is missing, and there are several" : "is not in the Deployment";
      faults.push({ path: ["container"], reason: `${cause}. Choose from: ${names}.` });
    }
    return faults;
  }

  async rehearse(name: string, order: Order, live: Workload | undefined, step: Step): Promise<void> {
    if (live instanceof KubernetesDeployment) return live.rehearse(order, step);
    await persist(step, async () => {
      const [path, manifest] = (await this.exists(step))
        ? [this.path, manifestOf(name, order)]
        : [NAMESPACES, this.manifest];
      await this.api.send("POST", `${path}?dryRun=All`, manifest, step);
      return undefined;
    });
  }

  async create(name: string, order: Order, step: Step): Promise<Workload> {
    let created: KubernetesDeployment | undefined;
    await persist(step, async () => {
      if (!(await this.exists(step))) await this.api.send("POST", NAMESPACES, this.manifest, step);
      created = await this.find(name, order.options, step);
      created ??= new KubernetesDeployment(
        this.api,
        this.name,
        await this.api.send("POST", this.path, manifestOf(name, order), step),
        order.options.container,
      );
      return undefined;
    });
    if (!created || markOf(created.deployment)?.release !== order.mark.release) {
      throw new Error("someone else has just created it");
    }
    await created.noteRewrites(undefined, order, step);
    return created;
  }

  /** A namespace stays: deleting it would take along volumes and secrets that Berth cannot see. */
  async removeIfVacant(): Promise<void> {}
}
