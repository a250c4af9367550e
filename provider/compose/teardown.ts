// Removes what no revision needs any more. Data is not among that, unless `removeData` asks for it.
import { withEarlier } from "../common/history";
import { revisionsOf, type HostRecord, type Numbered } from "../common/record";
import type { Step } from "../common/step";
import { lines } from "../common/text";
import { removePaths } from "../docker/as-root";
import { releaseImages } from "../docker/keep";
import { notesOf } from "../docker/permissions";
import { removeOthers } from "../host/files";
import type { Host } from "../host/host";
import { sequence, sh, type Script } from "../host/script";
import { pruneStore, removeBroughtImages, type DataRemoval, type Sieve } from "../hosted/teardown";
import { removeUnusedImage } from "../image";
import { removeBoot } from "./boot";
import { compose } from "./cli";
import { onContainers } from "./commands";
import { PROJECT_LABEL, type Container } from "./containers";
import { removeCopies } from "./deferred-files";
import { anonymousVolumesOf } from "./footprint";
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
    pruneStore(
      layout.directory,
      withEarlier(record, kept).flatMap(({ model }) => Object.values(model.mounts)),
      "unit.json",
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
    rm -rf ${notesOf(layout.directory)}
    ${removeCopies(site)}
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

/** Lists the data while the containers still tell their anonymous volumes, and gives the script that deletes it. */
async function dataRemovalOf(site: Site, sieve: Sieve, step: Step): Promise<Script> {
  const { host, layout, ledger, projectName } = site;
  const models = revisionsOf(site.record).map(({ model }) => model);
  const script = sh`
    docker volume ls --quiet --filter ${`label=${PROJECT_LABEL}=${projectName}`}
    for path in ${layout.directory}/data ${layout.directory}/data-up[0-9]*; do [ ! -e "$path" ] || printf '\\0%s' "$path"; done`;
  const [labelled = "", ...folders] = (await host.run("list the data", script, step)).split("\0");
  const declared = models.flatMap(({ volumes }) => Object.values(volumes));
  const anonymous = (await site.containers(step)).flatMap(anonymousVolumesOf).map(({ location }) => location);
  const names = [...lines(labelled), ...declared.map(({ name }) => name), ...anonymous];
  const volumes = names.filter((each) => !declared.some(({ name, external }) => external && name === each));
  // A data folder that the program names may hold more than this stack's mounts.
  const isShared = ledger.dataDirectory !== undefined && ledger.adoptedDirectory === undefined;
  const mounted = models
    .flatMap((model) => Object.values(model.services).flatMap((service) => relativePathsOf(model, service)))
    .map(({ path }) => layout.hostPath(path));
  const paths = await sieve("path", [...(isShared ? mounted : []), ...folders]);
  return sh`
    for volume in ${await sieve("volume", volumes)}; do
      if [ -n "$(docker ps --all --quiet --filter "volume=$volume")" ]; then echo "$volume"
      elif docker volume inspect -- "$volume" >/dev/null 2>&1; then docker volume rm -- "$volume" >/dev/null
      fi
    done
    ${removePaths(sh`${[...paths, layout.path("displaced"), layout.path("shipped.json")]}`)}`;
}

export async function destroy(site: Site, removeData: DataRemoval | undefined, step: Step): Promise<void> {
  const { host, layout, projectName } = site;
  const dataRemoval = removeData && (await dataRemovalOf(site, await removeData(host), step));
  await site.disarm(step);
  await removeBoot(site, undefined, false, step);
  // Compose stops dependants first. Whatever it misses, of any profile or revision, goes by its label.
  const script = sh`
    if [ -f ${layout.path("compose.yaml")} ]; then
      cd ${layout.directory}; . ./secrets.sh
      ${compose(["--progress=quiet", "--file=compose.yaml", "down", "--remove-orphans"])}
    fi
    ids=$(docker ps --all --quiet --filter ${`label=${PROJECT_LABEL}=${projectName}`})
    [ -z "$ids" ] || { docker stop $ids && docker rm --force $ids; } >/dev/null`;
  await host.run("remove the containers", script, { signal: step.deadline });
  await tidy(site, [], step);
  await removeBuiltImages(host, site.record, step);
  await removeBroughtImages(site, step);
  for (const volume of dataRemoval ? lines(await host.run("remove the data", dataRemoval, step)) : []) {
    step.report.warn(`removeDataOnDestroy: ${volume} stays, as another container uses it.`);
  }
  await forget(site, step);
}
