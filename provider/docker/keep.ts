// Extra tags, which keep the images that a rollback may need from a moved tag and from `docker image prune`.
import { filterValues } from "../common/json";
import type { HostRecord, Numbered } from "../common/record";
import type { Step } from "../common/step";
import type { Host } from "../host/host";
import { sequence, sh, type Script } from "../host/script";
import { imageIds, listImages, pruneTags } from "../image";

const KEEP_REPOSITORY = "berth-keep";

function keepTag(owner: string, id: string): string {
  return `${owner}-${id.replace("sha256:", "").slice(0, 12)}`;
}

export function keptAs(owner: string, id: string): string {
  return `${KEEP_REPOSITORY}:${keepTag(owner, id)}`;
}

export function keepImages(owner: string, ids: readonly string[]): Script {
  return sequence([...new Set(ids)].map((id) => sh`docker tag ${id} ${keptAs(owner, id)}`));
}

/** Untags the owner's images but these. Docker deletes one that has no other name and no container. */
export function releaseImages(owner: string, ids: readonly string[]): Script {
  const kept = ids.map((id) => keepTag(owner, id));
  const pattern = `${owner.replaceAll(".", "\\.")}-[0-9a-f]\\{12\\}`;
  return sh`
    for tag in $( ${listImages(["--format={{.Tag}}", `${KEEP_REPOSITORY}:${owner}-*`])} | grep -x -e ${pattern}); do
      case ${` ${kept.join(" ")} `} in *" $tag "*) ;; *) docker image rm ${KEEP_REPOSITORY}":$tag" >/dev/null 2>&1 || : ;; esac
    done`;
}

/**
 * Removes the images that Berth brought and that are not `needed`, but for those that a container, another deployment or
 * an `Image` has. Gives what is left. The image of a failed upgrade stays until a release is committed, for the next try.
 */
export async function pruneBrought(
  host: Host,
  { brought = {}, pending }: HostRecord<Numbered>,
  needed: readonly string[],
  step: Step,
): Promise<Record<string, string> | undefined> {
  const stale = Object.entries(brought).filter(([, id]) => pending?.phase === "finishing" && !needed.includes(id));
  const present = await imageIds(
    host,
    stale.map(([reference]) => reference),
    step,
  );
  // A tag that has moved on is no longer Berth's.
  const own = stale.flatMap(([reference, id]) => (present.get(reference) === id ? [reference] : []));
  const staying = await pruneTags(host, own, step);
  const left = filterValues(
    brought,
    (_, reference) => staying.includes(reference) || !stale.some(([each]) => each === reference),
  );
  return Object.keys(left).length > 0 ? left : undefined;
}

export async function assertImagesAreKept(host: Host, ids: readonly string[], step: Step): Promise<void> {
  const present = await imageIds(host, ids, step);
  if (ids.every((id) => present.has(id))) return;
  throw new Error(
    `An image of that revision is gone from ${host.name}, as after \`docker image prune --all\`. Deploy that version again.`,
  );
}
