// Removes what no revision needs any more. Data is not among that, unless `removeData` asks for it.
import { posix } from "node:path";
import { withEarlier } from "../common/history";
import { revisionsOf } from "../common/record";
import type { Step } from "../common/step";
import { lines } from "../common/text";
import { DIRECTORY_LABEL } from "../docker/inspected";
import { releaseImages } from "../docker/keep";
import { notesOf } from "../docker/permissions";
import { sequence, sh } from "../host/script";
import { pruneStore, removeBroughtImages, type DataRemoval, type Sieve } from "../hosted/teardown";
import { dataDirectoryOf, dataSourcesOf } from "./command";
import { unmappedVolumes } from "./control";
import { removeUnits } from "./converge";
import { volumeFor } from "./mounts";
import { fingerprintOf, storeOf, type Revision } from "./record";
import type { Site } from "./site";
import { isGroup, type Model } from "./schema";
import { discardRehearsal, keeperOf } from "./staging";

export async function prune(
  { host, directory, record, lock }: Site,
  model: Model,
  kept: readonly Revision[],
  step: Step,
): Promise<void> {
  // A container that was not restarted still mounts the files of a revision that is gone.
  const isBehind =
    kept.length > 0 &&
    record.running !== undefined &&
    !kept.some((revision) => fingerprintOf(revision) === record.running);
  const script = sequence([
    isBehind
      ? sh`:`
      : pruneStore(
          directory,
          withEarlier(record, kept).flatMap((revision) => storeOf(revision.model) ?? []),
          "record.json",
        ),
    isGroup(model)
      ? sh`:`
      : releaseImages(
          keeperOf(model),
          withEarlier(record, kept).flatMap(({ image }) => image?.id ?? []),
        ),
    lock?.hasTakenOver ? discardRehearsal(directory) : sh`:`,
  ]);
  await host.run("remove old files", script, step);
}

export async function forget(site: Site, step: Step): Promise<void> {
  const files = ["env", "control.sh", "files", "exit-code", "unit.json"].map((name) => `${site.directory}/${name}`);
  await site.host.run(
    "remove the record",
    sh`rm -rf ${notesOf(site.directory)}; rm -f ${files}; rmdir ${site.directory} 2>/dev/null || :`,
    step,
  );
  site.isRecorded = false;
}

/** Absolute paths are the host's own, and stay. So does a volume that was there before, or that is in use. */
async function removeDataOf(
  { host, directory }: Site,
  { model, image }: Pick<Revision, "model" | "image">,
  sieve: Sieve,
  step: Step,
): Promise<void> {
  if (isGroup(model)) return;
  const data = dataDirectoryOf(model, directory);
  const relative = dataSourcesOf(model);
  const volumes = unmappedVolumes(model, image, directory).map((path) => volumeFor(model.name, path));
  const listing = sh`docker volume ls --quiet --filter ${`label=${DIRECTORY_LABEL}=${directory}`}`;
  const labelled = lines(await host.run("list the volumes", listing, step));
  const paths = model.dataDirectory === undefined ? [data] : relative.map((source) => posix.resolve(data, source));
  const script = sh`
    for volume in ${await sieve("volume", [...volumes, ...labelled])}; do docker volume rm -- "$volume" >/dev/null 2>&1 || :; done
    rm -rf ${await sieve("path", paths)}`;
  await host.run("remove the data", script, step);
}

export async function destroy(
  site: Site,
  model: Model,
  removeData: DataRemoval | undefined,
  step: Step,
): Promise<void> {
  const sieve = await removeData?.(site.host);
  await site.disarm(step);
  await removeUnits(site, undefined, false, step);
  // The script by which the unit would have stopped it is gone with the folder.
  if (site.isLost && !isGroup(model)) {
    const script = sh`
      ids=$(docker ps --all --quiet --filter ${`label=${DIRECTORY_LABEL}=${site.directory}`} --filter ${`name=${model.name}`})
      [ -z "$ids" ] || { docker stop $ids && docker rm --force $ids; } >/dev/null`;
    await site.host.run("remove the container", script, { signal: step.deadline });
  }
  await prune(site, model, [], step);
  await removeBroughtImages(site, step);
  const revisions = site.isLost ? [site.record.finished ?? { model }] : revisionsOf(site.record);
  if (sieve) for (const revision of revisions) await removeDataOf(site, revision, sieve, step);
  await forget(site, step);
}
