// A container is known for a job once it has run to its end. On the way back it may then fail.
import { withEarlier } from "../common/history";
import { filterValues } from "../common/json";
import { currentOf, revisionsOf } from "../common/record";
import { isOlder } from "../common/way-back";
import { isDown, type UnitStatus } from "../systemd/status";
import { fingerprintOf, type Revision, type UnitRecord } from "./record";
import type { Site } from "./site";
import { isCompleted } from "./unit";

/** The record's `jobs`, as the unit goes from `status` to the revision. */
export function jobsAfter(
  { record, directory }: Site,
  revision: Revision,
  isRollback: boolean,
  status: UnitStatus,
): UnitRecord["jobs"] {
  const [current, wanted] = [currentOf(record), fingerprintOf(revision)];
  const kept = withEarlier(record, revisionsOf(record)).map(fingerprintOf);
  const jobs = filterValues(record.jobs ?? {}, (_, fingerprint) => kept.includes(fingerprint));
  if (current && record.running === fingerprintOf(current) && isCompleted(current.model, status, directory)) {
    jobs[record.running] ??= "passed";
  }
  if (jobs[wanted] && (isRollback || isOlder(revision, record))) jobs[wanted] = "may fail";
  else if (jobs[wanted] && revision.number !== current?.number && wanted !== record.running) jobs[wanted] = "passed";
  return Object.keys(jobs).length > 0 ? jobs : undefined;
}

export function mayFail({ jobs, running }: UnitRecord): boolean {
  return running !== undefined && jobs?.[running] === "may fail";
}

/** Whether it is a job that needs no further run. */
export function hasEnded({ record, directory }: Site, { model }: Revision, status: UnitStatus): boolean {
  return isCompleted(model, status, directory) || (mayFail(record) && isDown(status));
}
