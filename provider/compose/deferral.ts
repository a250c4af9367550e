// Decides what must wait until the jobs of an upgrade have passed, so that a failed one has changed nothing that runs.
import { filterValues, same } from "../common/json";
import { liesIn, overlaps } from "../docker/permission-schema";
import type { Container } from "./containers";
import { ancestorsOf, COMPLETED, jobsAwaitedBy } from "./jobs";
import { relativePathsOf, type Model, type PathUse } from "./model";
import { claimantsOf, type Actions, type Convergence } from "./plan";

/** Mounts that overlap, and that stay as they are until `jobs` have passed. */
export interface DeferredMounts {
  readonly paths: readonly string[];
  readonly jobs: readonly string[];
  /** The running services that must not see the change yet. */
  readonly viewers: readonly string[];
  /** The services that need the new files before then. */
  readonly early: readonly { readonly service: string; readonly path: string }[];
}

export interface Deferral {
  /** The model, in which all that mounts such a path waits for those jobs too. */
  readonly order: Model;
  readonly mounts: readonly DeferredMounts[];
}

export function usesOf(model: Model, name: string): PathUse[] {
  const service = model.services[name];
  return service ? relativePathsOf(model, service) : [];
}

export function pathsOf(model: Model): PathUse[] {
  return Object.keys(model.services).flatMap((name) => usesOf(model, name));
}

/** The jobs of this upgrade that a running service waits for. One that is dropped waits as it used to. */
function jobsBefore(name: string, from: Model, to: Model, actions: Actions): string[] {
  return jobsAwaitedBy(to.services[name] ? to : from, name).filter((job) => actions.has(job));
}

function waitingFor(model: Model, names: readonly string[], jobs: readonly string[]): Model {
  const edges = Object.fromEntries(jobs.map((job) => [job, { condition: COMPLETED }]));
  const services = Object.entries(model.services).map(([name, service]): [string, typeof service] => [
    name,
    names.includes(name) ? { ...service, depends_on: { ...service.depends_on, ...edges } } : service,
  ]);
  return { ...model, services: Object.fromEntries(services) };
}

export function planDeferral(from: Model, to: Model, actions: Actions, containers: readonly Container[]): Deferral {
  const running = [
    ...new Set(containers.filter(({ State }) => State.Status === "running").map(({ service }) => service)),
  ];
  const [before, after] = [from, to].map((model) => [...new Set(pathsOf(model).map(({ path }) => path))]) as [
    string[],
    string[],
  ];
  const all = [...new Set([...before, ...after])];
  const contentOf = (model: Model, path: string): unknown => [
    model.mounts[path],
    filterValues(model.permissions ?? {}, (_, stated) => overlaps(path, stated)),
  ];
  const isChanged = (path: string): boolean =>
    before.includes(path) !== after.includes(path) || !same(contentOf(from, path), contentOf(to, path));

  let order = to;
  const mounts: DeferredMounts[] = [];
  for (const root of all.filter((path) => !all.some((other) => other !== path && liesIn(other, path)))) {
    const paths = after.filter((path) => liesIn(root, path));
    const changedOf = (model: Model, name: string): string[] =>
      usesOf(model, name).flatMap(({ path }) => (liesIn(root, path) && isChanged(path) ? [path] : []));
    const viewers = running.filter((name) => changedOf(from, name).length > 0);
    const jobs = [...new Set(viewers.flatMap((name) => jobsBefore(name, from, to, actions)))];
    if (jobs.length === 0 || paths.length === 0) continue;
    const users = Object.keys(to.services).filter((name) => changedOf(to, name).length > 0);
    const first = [...jobs, ...ancestorsOf(order, jobs)];
    order = waitingFor(
      order,
      users.filter((name) => !first.includes(name)),
      jobs,
    );
    const early = users
      .filter((name) => first.includes(name))
      .flatMap((service) => [...new Set(changedOf(to, service))].map((path) => ({ service, path })));
    mounts.push({ paths, jobs, viewers: viewers.filter((name) => !first.includes(name)), early });
  }
  return { order, mounts };
}

/** The jobs that must pass before each container makes way. One that holds a port or a name goes before its new holder starts. */
export function deferredStops(
  from: Model,
  to: Model,
  { stop, remove, rename, actions }: Convergence,
): Map<Container, string[]> {
  return new Map(
    [...stop, ...remove, ...rename].flatMap((container): [Container, string[]][] => {
      const heirs = claimantsOf(to, container).map((name) => jobsAwaitedBy(to, name));
      const jobs = jobsBefore(container.service, from, to, actions).filter((job) =>
        heirs.every((awaited) => awaited.includes(job)),
      );
      return container.State.Status === "running" && jobs.length > 0 ? [[container, jobs]] : [];
    }),
  );
}
