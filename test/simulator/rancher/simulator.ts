import type { Effect } from "../common/faults";
import type { Refusal, Reply, Request } from "../common/http";
import { withoutDockerPrefix } from "../common/images";
import { copy, isObject, type JsonObject } from "../common/json";
import { Simulator } from "../common/simulator";
import { keyOf, type KeyPair } from "./access";
import { performAction } from "./actions";
import { refuse } from "./errors";
import { wake } from "./processes";
import { parseAddress, route, serviceCollections } from "./routes";
import { removeService, updateService } from "./services";
import { defaultProjectId, setUpService, setUpStack, type ServiceSetup } from "./setup";
import type { RancherOptions, Service } from "./types";
import { Views, type InstanceJson, type ServiceJson, type StackJson } from "./views";
import { World } from "./world";

/** Rancher 1.6's /v2-beta API. Wherever a method takes a `path`, it is "stack/service". */
export class RancherSimulator extends Simulator {
  readonly accountKey = keyOf({ kind: "account" });
  readonly adminKey = keyOf({ kind: "admin" });
  private readonly world: World;

  private constructor(options: RancherOptions) {
    super(options);
    this.world = new World(options, this.clock, this.images);
  }

  static start(options: RancherOptions = {}): Promise<RancherSimulator> {
    return new RancherSimulator(options).listen();
  }

  environmentKey(projectId = defaultProjectId): KeyPair {
    return keyOf({ kind: "environment", projectId });
  }

  addProject(name: string, { member = true } = {}): string {
    const id = this.world.newId("1a");
    this.world.projects.push({ id, name, member });
    return id;
  }

  addStack(name: string, projectId = defaultProjectId): StackJson {
    return this.views.stack(setUpStack(this.world, name, projectId));
  }

  addService(path: string, setup: ServiceSetup): ServiceJson {
    return this.views.service(setUpService(this.world, path, setup));
  }

  stack(name: string, projectId = defaultProjectId): StackJson | undefined {
    const stack = this.world.stackNamed(name, projectId);
    return stack && this.views.stack(stack);
  }

  service(path: string, projectId = defaultProjectId): ServiceJson | undefined {
    const service = this.world.serviceAt(path, projectId);
    return service && this.views.service(service);
  }

  instances(path: string, projectId = defaultProjectId): InstanceJson[] {
    const service = this.world.serviceAt(path, projectId);
    return service ? this.views.instances(service) : [];
  }

  /** The image of each running primary container, healthy or not. */
  running(path: string, projectId = defaultProjectId): string[] {
    return (this.world.serviceAt(path, projectId)?.instances ?? [])
      .filter(({ state, sidekick }) => state === "running" && sidekick === undefined)
      .map(({ imageUuid }) => withoutDockerPrefix(imageUuid));
  }

  /** A colleague's action in the UI. Like `update` and `remove`, it throws what the API would refuse. */
  act(path: string, action: string, body: JsonObject = {}, projectId = defaultProjectId): ServiceJson {
    const service = this.existing(path, projectId);
    performAction(this.world, service, { action, body: copy(body), addressedAs: "service" });
    return this.views.service(service);
  }

  update(path: string, body: JsonObject, projectId = defaultProjectId): ServiceJson {
    const service = this.existing(path, projectId);
    updateService(this.world, service, service.type, copy(body));
    return this.views.service(service);
  }

  remove(path: string, projectId = defaultProjectId): void {
    removeService(this.world, this.existing(path, projectId));
  }

  /** From now on that transitional state does its work but does not end. */
  stall(path: string, state: string, projectId = defaultProjectId): void {
    this.existing(path, projectId).stalledStates.push(state);
  }

  /** Without a state, lifts every stall of the service. */
  unstall(path: string, state?: string, projectId = defaultProjectId): void {
    const service = this.existing(path, projectId);
    service.stalledStates = service.stalledStates.filter((stalled) => state !== undefined && stalled !== state);
    wake(this.world, service);
  }

  protected serve(request: Request, { effect }: { effect?: Effect }): Reply {
    if (request.segments[0] === "serve") return this.serveApplication(request.segments.slice(1, 3).join("/"));
    return route(this.world, this.views, request, effect === "conflict-after-save");
  }

  protected refusal(status: number): Refusal {
    return refuse(status);
  }

  protected addressedName(request: Request): string | undefined {
    const { collection, id } = parseAddress(request);
    if (!serviceCollections.has(collection)) return undefined;
    if (id) return this.world.services.find((service) => service.id === id)?.name;
    const name = isObject(request.body) ? request.body.name : request.query.get("name");
    return typeof name === "string" ? name : undefined;
  }

  protected wakeAll(): void {
    for (const service of this.world.services) wake(this.world, service);
  }

  private get views(): Views {
    return new Views(this.world, this.world.options.linkOrigin ?? this.url);
  }

  /** Stands for the deployed application, which feels a sick container before Rancher notices it. */
  private serveApplication(path: string): Reply {
    const project = this.world.projects.find(({ id }) => this.world.serviceAt(path, id));
    const images = this.running(path, project?.id).filter((image) => this.images.behaviour(image) === "healthy");
    if (images.length === 0) return { status: 503, body: "No healthy container\n" };
    return { status: 200, body: images.map((image) => `${image}\n`).join("") };
  }

  private existing(path: string, projectId: string): Service {
    const service = this.world.serviceAt(path, projectId);
    if (!service) throw new Error(`There is no service ${path} in project ${projectId}.`);
    return service;
  }
}
