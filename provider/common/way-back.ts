// An old migration refuses a newer schema. So a job may fail on the way back to an older revision.
import { pick, same } from "./json";
import { currentOf, type HostRecord, type Numbered } from "./record";

/** What makes two revisions the same version, in any kind of record. */
function contentOf(revision: Numbered): unknown {
  return pick({ ...revision }, ["model", "image", "images"]);
}

/** Whether an upgrade to the revision goes back, after `berth rollback` or a `git revert`. */
export function isOlder(revision: Numbered, record: HostRecord<Numbered>): boolean {
  const current = currentOf(record);
  if (!current || revision.number === current.number) return false;
  const kept = [current, record.finished ?? current, ...(record.earlier ?? [])];
  const firstNumberOf = (wanted: Numbered): number =>
    Math.min(
      ...kept
        .filter((each) => same(contentOf(each), contentOf(wanted)))
        .map(({ number, returned }) => returned?.to ?? number),
    );
  return revision.returned !== undefined || firstNumberOf(revision) < firstNumberOf(current);
}

/** `what` is like `exited with code 1`. */
export function describeFailedJob(name: string, what: string): string {
  return `The job ${name} ${what}. That stops nothing, as it has passed before. The data stays as the newer version left it.`;
}
