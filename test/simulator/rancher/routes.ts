import type { Reply, Request } from "../common/http";
import { isObject, type JsonObject } from "../common/json";
import { authenticate, selectProject, visibleProjects, type Caller } from "./access";
import { performAction } from "./actions";
import { pagedCollection, wholeCollection } from "./collections";
import { invalid, refuse } from "./errors";
import { createService, removeService, updateService } from "./services";
import { createStack, removeStack, updateStack } from "./stacks";
import type { ServiceType } from "./types";
import type { Views } from "./views";
import type { World } from "./world";

interface Address {
  project?: string;
  collection?: string;
  id?: string;
  link?: string;
}

interface Call extends Address {
  world: World;
  views: Views;
  method: string;
  url: URL;
  action: string | null;
  body: JsonObject;
}

export const serviceCollections = new Map<string | undefined, ServiceType>([
  ["services", "service"],
  ["loadbalancerservices", "loadBalancerService"],
]);

export function parseAddress({ segments, headers }: Request): Address {
  const isScoped = segments[1] === "projects" && segments.length > 3;
  const [collection, id, link] = segments.slice(isScoped ? 3 : 1);
  const project = isScoped ? segments[2] : headers["x-api-project-id"]?.toString();
  return { project, collection: collection?.toLowerCase(), id, link };
}

export function route(world: World, views: Views, request: Request, failAfterSave: boolean): Reply {
  if (request.segments[0] !== "v2-beta") throw refuse(404);
  const caller = authenticate(world, request.headers.authorization);
  const address = parseAddress(request);
  const project = selectProject(world, caller, address.project);
  const { method, body = {} } = request;
  if (!isObject(body)) throw refuse(400);
  const url = new URL(views.origin + request.path);
  const call: Call = { ...address, project, world, views, method, url, action: request.query.get("action"), body };

  if (call.collection === undefined) return ok({ id: "v2-beta", type: "apiVersion", links: { self: url.href } });
  if (method !== "GET" && (project === undefined || call.collection === "projects" || call.link)) throw refuse(405);
  if (call.collection === "projects") return serveProjects(call, caller);
  if (call.collection === "stacks") return call.id ? serveStack(call) : serveStacks(call);
  const type = serviceCollections.get(call.collection);
  if (!type) throw refuse(404);
  return call.id ? serveService(call, type, failAfterSave) : serveServices(call, type);
}

function serveProjects(call: Call, caller: Caller): Reply {
  const all = call.id !== undefined || call.url.searchParams.get("all") === "true";
  const projects = visibleProjects(call.world, caller, all).map((project) => call.views.project(project));
  return call.id ? ok(found(projects.find(({ id }) => id === call.id))) : page(call, "project", projects);
}

function serveStacks(call: Call): Reply {
  const { world, views, project } = call;
  if (call.method !== "GET") return ok(views.stack(createStack(world, projectToCreateIn(call), call.body)), 201);
  const stacks = world.stacksOf(project).map((stack) => views.stack(stack));
  return page(call, "stack", stacks);
}

function serveStack({ world, views, project, id, link, method, action, url, body }: Call): Reply {
  const stack = found(world.stacks.find((row) => row.id === id && row.accountId === project));
  if (link) {
    if (link !== "services") throw refuse(404);
    const services = world.servicesOf(stack.id).map((service) => views.service(service));
    return ok(wholeCollection("service", services, url));
  }
  if (method === "POST" && action !== null) {
    if (action !== "remove") throw invalid("InvalidAction", "action");
    if (!views.stack(stack).actions.remove) throw invalid("ActionNotAvailable", "action");
    removeStack(world, stack);
    return ok(views.stack(stack), 202);
  }
  if (method === "PUT") updateStack(world, stack, body);
  else if (method === "DELETE") removeStack(world, stack);
  else if (method !== "GET") throw refuse(405);
  return ok(views.stack(stack));
}

function serveServices(call: Call, type: ServiceType): Reply {
  const { world, views } = call;
  if (call.method !== "GET") {
    return ok(views.service(createService(world, projectToCreateIn(call), type, call.body)), 201);
  }
  const listed = servicesInScope(call, type).filter(({ removed }) => !removed);
  const services = listed.map((service) => views.service(service));
  return page(call, type, services);
}

function serveService(call: Call, addressedAs: ServiceType, failAfterSave: boolean): Reply {
  const { world, views, link, method, action, body } = call;
  const service = found(servicesInScope(call, addressedAs).find(({ id }) => id === call.id));
  if (link === "instances") return ok(wholeCollection("instance", views.instances(service), call.url));
  if (link) throw refuse(404);
  if (method === "POST" && action !== null) {
    performAction(world, service, { action, body, addressedAs, failAfterSave });
    return ok(views.service(service), 202);
  }
  if (method === "PUT") updateService(world, service, addressedAs, body);
  else if (method === "DELETE") removeService(world, service);
  else if (method !== "GET") throw refuse(405);
  return ok(views.service(service));
}

function servicesInScope({ world, project }: Call, type: ServiceType) {
  return world.services.filter((row) => row.accountId === project && (type === "service" || row.type === type));
}

function projectToCreateIn({ method, action, project }: Call): string {
  if (method !== "POST" || project === undefined) throw refuse(405);
  if (action !== null) throw invalid("InvalidAction", "action");
  return project;
}

function page({ world, url }: Call, resourceType: string, rows: object[]): Reply {
  return ok(pagedCollection(resourceType, rows, url, world.options.largestPage));
}

function found<T>(row: T | undefined): T {
  if (row === undefined) throw refuse(404);
  return row;
}

function ok(body: object, status = 200): Reply {
  return { status, body };
}
