// Removes what no revision needs any more. Data is not among that, unless `removeData` asks for it.
import { withEarlier } from "../common/history";
import { revisionsOf, type HostRecord, type Numbered } from "../common/record";
import type { Step } from "../common/step";
import { releaseImages } from "../docker/keep";
import { removeOthers } from "../host/files";
import type { Host } from "../host/host";
import { sequence, sh, type Script } from "../host/script";
import { removeUnusedImage } from "../image";
import { removeBoot } from "./boot";
import { compose } from "./cli";
import { PROJECT_LABEL, type Container } from "./containers";
import { onContainers } from "./converge";
import { relativePathsOf } from "./model";
import { replacedAmong } from "./overlap";
import type { Revision } from "./record";
import { render } from "./render";
import type { Site } from "./site";

/** A network that someone else's container has joined stays. */
export function removeNetworks(label: string, kept: readonly Pick<Revision, "model">[]): Script {
  const names = kept.flatMap(({ model }) => Object.values(model.networks)).map(({ name }) => name);
  return sh`
    docker network ls --filter ${`label=${label}`} --format '{{.Name}}' | while IFS= read -r name; do
      for kept in ${names}; do [ "$name" != "$kept" ] || continue 2; done
      docker network rm -- "$name" >/dev/null 2>&1 || :
    done`;
}

/** Drops the stored files, secrets and image tags that none of `kept` uses. `containers` are the project's. */
function pruning(site: Site, kept: readonly Revision[], containers: readonly Container[]): Script {
  const { layout, record } = site;
  const secretFiles = kept.flatMap(({ model, images }) =>
    Object.keys(render(model, images, layout, record.salt).secretFiles),
  );
  // Which secrets are mounted depends on all their users, so a container that stayed may mount one that the model now copies.
  const mounted = containers
    .flatMap(({ Mounts }) => Mounts)
    .map(({ Source }) => Source.replace(/^.*\/secrets\/(?=\w{64}$)|.*/s, ""));
  return sequence([
    removeOthers(
      layout.path("store"),
      withEarlier(record, kept).flatMap(({ model }) => Object.values(model.mounts)),
    ),
    removeOthers(layout.path("secrets"), [...secretFiles, ...mounted]),
    releaseImages(
      site.projectName,
      withEarlier(record, kept).flatMap(({ images }) => Object.values(images)),
    ),
    sh`rm -rf ${`${layout.directory}/incoming`}`,
  ]);
}

export async function pruneStored(site: Site, kept: readonly Revision[], step: Step): Promise<void> {
  await site.host.run("remove old files", pruning(site, kept, await site.containers(step)), step);
}

/** Removes the containers and networks that none of `kept` has, and then what was stored for them. */
export async function tidy(
  site: Site,
  kept: readonly Revision[],
  step: Step,
  known?: readonly Container[],
): Promise<void> {
  const containers = known ?? (await site.containers(step));
  const retired = [
    ...containers.filter(({ service }) => !kept.some(({ model }) => model.services[service])),
    ...replacedAmong(containers, kept, site.record),
  ];
  const script = sequence([
    onContainers(["stop"], retired),
    onContainers(["rm", "--force"], retired),
    removeNetworks(`${PROJECT_LABEL}=${site.projectName}`, kept),
    pruning(
      site,
      kept,
      containers.filter((container) => !retired.includes(container)),
    ),
  ]);
  await site.host.run("remove old containers", script, step);
}

/** Removes the record and all else but the data and its ledger. */
export async function forget(site: Site, step: Step): Promise<void> {
  const { layout } = site;
  const script = sh`
    rm -f ${[layout.path("compose.yaml"), layout.path("secrets.sh"), layout.path("record.json")]}
    rmdir ${layout.directory} 2>/dev/null || :`;
  await site.host.run("remove the stack's record", script, step);
  site.isRecorded = false;
}

export async function removeBuiltImages(
  host: Host,
  record: HostRecord<Numbered & Pick<Revision, "model">>,
  step: Step,
): Promise<void> {
  const built = withEarlier(record, revisionsOf(record)).flatMap(({ model }) =>
    Object.values(model.services).filter(({ build }) => build),
  );
  for (const image of new Set(built.map((service) => service.image))) await removeUnusedImage(host, image, step);
}

export async function destroy(site: Site, removeData: boolean, step: Step): Promise<void> {
  const { host, layout, projectName } = site;
  const label = `label=${PROJECT_LABEL}=${projectName}`;
  await site.disarm(step);
  await removeBoot(site, undefined, false, step);
  // Compose stops dependants first. Whatever it misses, of any profile or revision, goes by its label.
  const script = sh`
    if [ -f ${layout.path("compose.yaml")} ]; then
      cd ${layout.directory}; . ./secrets.sh
      ${compose(["--progress=quiet", "--file=compose.yaml", "down", "--remove-orphans", ...(removeData ? ["--volumes"] : [])])}
    fi
    ids=$(docker ps --all --quiet --filter ${label})
    [ -z "$ids" ] || { docker stop $ids && docker rm --force $ids; } >/dev/null`;
  await host.run("remove the containers", script, { signal: step.deadline });
  await tidy(site, [], step);
  await removeBuiltImages(host, site.record, step);
  if (removeData) {
    // A data folder that the program names may hold more than this stack's mounts.
    const isShared = site.ledger.dataDirectory !== undefined && site.ledger.adoptedDirectory === undefined;
    const mounted = revisionsOf(site.record).flatMap(({ model }) =>
      Object.values(model.services).flatMap((service) => relativePathsOf(model, service)),
    );
    const data = sh`
      rm -rf ${isShared ? mounted.map(({ path }) => layout.hostPath(path)) : []}
      volumes=$(docker volume ls --quiet --filter ${label})
      [ -z "$volumes" ] || docker volume rm $volumes >/dev/null
      rm -rf ${layout.directory}/data ${layout.directory}/data-up[0-9]* ${[layout.path("displaced"), layout.path("shipped.json")]}`;
    await host.run("remove the data", data, step);
  }
  await forget(site, step);
}
