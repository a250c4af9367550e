// Which services wait for which jobs, and which jobs may fail.
import { currentOf } from "../common/record";
import { contains } from "./layout";
import type { Model, Service } from "./model";
import { completedOf, fingerprintOf, type Revision, type StackRecord } from "./record";

export const COMPLETED = "service_completed_successfully";

/** The services that these depend on, however indirectly. */
export function ancestorsOf(model: Model, names: readonly string[]): string[] {
  const found = new Set<string>();
  const visit = (name: string): void => {
    for (const other of Object.keys(model.services[name]?.depends_on ?? {})) {
      if (found.has(other)) continue;
      found.add(other);
      visit(other);
    }
  };
  names.forEach(visit);
  return [...found];
}

/** The jobs that must pass before the service starts, also those that its dependencies wait for. */
export function jobsAwaitedBy(model: Model, name: string): string[] {
  const jobs = [name, ...ancestorsOf(model, [name])]
    .flatMap((each) => Object.entries(model.services[each]?.depends_on ?? {}))
    .flatMap(([other, { condition }]) => (condition === COMPLETED ? [other] : []));
  return [...new Set(jobs)];
}

function storageOf({ volumes = [] }: Service, onlyWritable: boolean): string[] {
  return volumes.flatMap(({ source, read_only }) => (source && !(onlyWritable && read_only) ? [source] : []));
}

/**
 * On the way back, a server waits only for a job that can write to what it mounts. Any other is most likely a
 * migration, which has nothing left to do.
 */
export function waitsOnWayBack(model: Model, name: string, job: string): boolean {
  if (model.jobs.includes(name)) return true;
  const [writer, reader] = [model.services[job], model.services[name]];
  if (!writer || !reader) return false;
  if (reader.volumes_from !== undefined || writer.volumes_from !== undefined) return true;
  const written = storageOf(writer, true);
  return storageOf(reader, false).some((read) => written.some((path) => contains(path, read) || contains(read, path)));
}

/** The jobs of the revision that failed on an earlier way back, and would again. */
export function failedJobsOf({ failedJobs = [] }: StackRecord, revision: Revision): string[] {
  if (failedJobs.length === 0) return [];
  return Object.keys(revision.model.services).filter((name) => failedJobs.includes(fingerprintOf(revision, name)));
}

export function jobsAllowedToFail(record: StackRecord, revision: Revision, isWayBack: boolean): string[] {
  const current = currentOf(record);
  const jobs = isWayBack ? [...revision.model.jobs, ...(current ? completedOf(record, current) : [])] : [];
  return [...new Set([...jobs, ...failedJobsOf(record, revision)])].filter((name) => revision.model.services[name]);
}
