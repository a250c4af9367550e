// A job gets a copy of the new files, so that the containers which wait for it go on seeing the old ones.
import { digestOf, mapValues } from "../common/json";
import type { Step } from "../common/step";
import { lines } from "../common/text";
import { asRoot, removePaths } from "../docker/as-root";
import { overlaps } from "../docker/permission-schema";
import { PATH_FUNCTIONS } from "../docker/permissions";
import { sequence, sh, type Script } from "../host/script";
import type { Container } from "./containers";
import { pathsOf, usesOf, type DeferredMounts } from "./deferral";
import { applyPermissions } from "./files";
import type { Model } from "./model";
import type { Revision } from "./record";
import type { Site } from "./site";

const FOLDER = "job-files";

/** The copy goes once the job has passed, so such a container cannot be started again. */
export function mountsCopy({ layout }: Site, { Mounts }: Container): boolean {
  return Mounts.some(({ Source }) => Source.startsWith(`${layout.directory}/${FOLDER}/`));
}

export function removeCopies({ layout }: Site): Script {
  return removePaths(sh`${`${layout.directory}/${FOLDER}`}`);
}

function copiedOf(mounts: readonly DeferredMounts[]): string[] {
  return [...new Set(mounts.flatMap(({ early }) => early.map(({ path }) => path)))];
}

export class DeferredFiles {
  private waiting: readonly DeferredMounts[] = [];

  constructor(
    private readonly site: Site,
    private readonly from: Model,
    private readonly revision: Revision,
  ) {}

  private get to(): Model {
    return this.revision.model;
  }

  /** The mounts that must stay as they are for now. */
  get paths(): string[] {
    return this.waiting.flatMap(({ paths }) => paths);
  }

  get jobs(): string[] {
    return this.waiting.flatMap(({ jobs }) => jobs);
  }

  private copyOf(path: string): string {
    return `${this.site.layout.directory}/${FOLDER}/${digestOf(path).slice(0, 12)}`;
  }

  private storedOf(model: Model, path: string): string {
    return `${this.site.layout.path("store")}/${model.mounts[path]}/content`;
  }

  private isWritten(path: string): boolean {
    return [...pathsOf(this.from), ...pathsOf(this.to)].some((use) => use.writable && overlaps(use.path, path));
  }

  private withCopies(model: Model, paths: readonly string[]): Model {
    const moved = <T extends object>(item: T, key: keyof T): T =>
      paths.includes(String(item[key])) ? { ...item, [key]: this.copyOf(String(item[key])) } : item;
    return {
      ...model,
      services: mapValues(model.services, (service) => ({
        ...service,
        volumes: service.volumes?.map((mount) => moved(mount, "source")),
      })),
      configs: mapValues(model.configs, (config) => moved(config, "file")),
    };
  }

  /** The model with which to start these services, if they need a copy. */
  modelFor(model: Model, names: readonly string[]): Model | undefined {
    const early = this.waiting.flatMap((mounts) => mounts.early).filter(({ service }) => names.includes(service));
    return early.length > 0
      ? this.withCopies(
          model,
          early.map(({ path }) => path),
        )
      : undefined;
  }

  /** Says why the service cannot work on a copy, as far as the models tell. */
  private obstacleTo({ service, path }: DeferredMounts["early"][number]): string | undefined {
    if (!this.to.jobs.includes(service)) return `${service} needs the new ${path} before that`;
    const isMovable = !usesOf(this.withCopies(this.to, [path]), service).some((use) => use.path === path);
    return isMovable && this.to.mounts[path] ? undefined : `${service} cannot be given a copy of ${path}`;
  }

  /** Succeeds unless a container has written there. A job might then need that data, or write more. */
  private isUnwritten(path: string): Script {
    if (!this.isWritten(path)) return sh`:`;
    const live = this.site.layout.hostPath(path);
    return sh`{ [ ! -e ${live} ] || diff -r ${this.storedOf(this.from, path)} ${live}; } >/dev/null 2>&1`;
  }

  /** Makes the copies. Where that cannot be done, it warns, and the files are placed at once. */
  async prepare(planned: readonly DeferredMounts[], step: Step): Promise<void> {
    const { host, layout } = this.site;
    const copied = planned.filter(({ early }) => early.length > 0);
    const obstacles = copied.map(({ early }) => early.map((use) => this.obstacleTo(use)).find(Boolean));
    const script = sequence([
      removeCopies(this.site),
      ...copied.map((mounts, index) => {
        const [needed, { paths }] = [copiedOf([mounts]), mounts];
        const copies = needed.map((path) => sh`cp -RP ${this.storedOf(this.to, path)} ${this.copyOf(path)}`);
        // A container that mounts a single file keeps the one that it started with.
        return sh`
          if ${obstacles[index] ? sh`false` : sh`${needed.map((path) => sh`${this.isUnwritten(path)} &&`)} :`}; then
            umask 077; mkdir -p ${`${layout.directory}/${FOLDER}`}; umask 022; ${sequence(copies)}; echo copied
          elif ${paths.map((path) => sh`[ -d ${layout.hostPath(path)} ] ||`)} false; then echo seen
          else echo unseen; fi`;
      }),
    ]);
    const answers = copied.length > 0 ? lines(await host.run("copy the new files for the jobs", script, step)) : [];
    for (const [index, { viewers, paths, jobs }] of copied.entries()) {
      if (answers[index] !== "seen" || viewers.length === 0) continue;
      const cause = obstacles[index] ?? "a container has written to that folder, so a job cannot work on a copy";
      step.report.warn(
        `The change to ${paths.join(", ")} reaches ${viewers.join(", ")} before ${jobs.join(", ")} has passed, as ${cause}. ` +
          "To prevent that, give the files that change a read-only mount of their own.",
      );
    }
    this.waiting = planned.filter((mounts) => (answers[copied.indexOf(mounts)] ?? "copied") === "copied");
    for (const path of copiedOf(this.waiting)) {
      await applyPermissions(this.site, this.revision, path, this.copyOf(path), step);
    }
  }

  /** Places the files whose jobs have passed, with anything that those wrote to their copy. */
  async release(
    passed: ReadonlySet<string>,
    place: (except: readonly string[]) => Promise<void>,
    step: Step,
  ): Promise<void> {
    const due = this.waiting.filter(({ jobs }) => jobs.every((job) => passed.has(job)));
    if (due.length === 0) return;
    this.waiting = this.waiting.filter((mounts) => !due.includes(mounts));
    await place(this.paths);
    const copied = copiedOf(due);
    if (copied.length === 0) return;
    const handOver = copied
      .filter((path) => this.isWritten(path))
      .map((path) => {
        const [copy, live] = [this.copyOf(path), this.site.layout.hostPath(path)];
        const write = sh`${PATH_FUNCTIONS}
          look ${live}; was=$owner
          if [ -d ${copy} ]; then cp -RPp ${copy}/. ${live}; else cp -p ${copy} ${live}; fi
          look ${live}; [ "$owner" = "$was" ] || give "$was" ${live}`;
        return sh`diff -r ${this.storedOf(this.to, path)} ${copy} >/dev/null 2>&1 || ${asRoot(sh`${[copy, live]}`, write)}`;
      });
    const script = sequence([...handOver, this.waiting.length > 0 ? sh`:` : removeCopies(this.site)]);
    await this.site.host.run("take over the jobs' files", script, { signal: step.deadline });
  }
}
