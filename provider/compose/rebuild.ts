// A stack whose folder has been deleted on the host. Its containers carry the folder's name, and Pulumi's state has
// their model, which is enough to make a record again.
import { posix } from "node:path";
import { filterValues, leaves, mapValues } from "../common/json";
import type { Secrets } from "../common/secrets";
import type { Step } from "../common/step";
import { DIRECTORY_LABEL } from "../docker/inspected";
import { keepImages } from "../docker/keep";
import { sh } from "../host/script";
import type { Remembered } from "../hosted/site";
import { differencesIn } from "./adoption";
import { launcherOf } from "./boot/launcher";
import { settingsOf, type Container } from "./containers";
import { storeTrees } from "./files";
import { contains, Layout } from "./layout";
import { relativePathsOf, type Model } from "./model";
import { fingerprintOf, type Approved, type Revision } from "./record";
import type { LocalFiles } from "./resolve";
import type { Site } from "./site";

export const RECORD_DRIFT = "record.json";

/** An adopted project's relative mounts are where its containers have them. */
function filesDirectoryOf(model: Model, containers: readonly Container[]): string | undefined {
  const found = containers.flatMap(({ service, Mounts }) =>
    (model.services[service]?.volumes ?? []).flatMap(({ source = "", target }) => {
      const actual = Mounts.find(({ Type, Destination }) => Type === "bind" && Destination === target)?.Source;
      const suffix = source.slice(1);
      return /^\.(\/|$)/.test(source) && actual?.endsWith(suffix)
        ? [actual.slice(0, actual.length - suffix.length)]
        : [];
    }),
  );
  return found[0] && posix.resolve(found[0]);
}

/** A running container keeps a deleted folder, so it would never see the new one. */
function hasMountsIn({ directory, layout }: Site, model: Model, { service, Mounts }: Container): boolean {
  const declared = model.services[service];
  const relative = declared ? relativePathsOf(model, declared).map(({ path }) => layout.hostPath(path)) : [];
  return [...Mounts.map(({ Source }) => Source), ...relative].some((path) => contains(directory, path));
}

/** Fills in the record, in memory, if the site has none and Berth made all its containers for this folder. */
export async function recollect(
  site: Site,
  { model, number }: Remembered<Model>,
  secrets: Secrets,
  step: Step,
): Promise<void> {
  const { directory, ledger } = site;
  const containers = await site.containers(step);
  if (containers.length === 0 || containers.some(({ Config }) => Config.Labels?.[DIRECTORY_LABEL] !== directory)) {
    return;
  }
  const files = filesDirectoryOf(model, containers);
  ledger.dataDirectory = model.dataDirectory;
  if (files !== (model.dataDirectory ?? `${directory}/data`)) ledger.adoptedDirectory ??= files;
  site.layout = new Layout(directory, site.layout.home, { ...ledger });
  const known = containers.filter(({ service }) => model.services[service]);
  const finished: Revision = {
    number: number ?? 1,
    model,
    images: Object.fromEntries(known.map(({ service, Image }) => [service, Image])),
    parts: mapValues(model.services, ({ image }) => image),
    secrets: secrets.foundIn(leaves(model).map(String)),
  };
  // The state may be older than what runs.
  const differences = await differencesIn(site, model, known, step);
  // An adoption refuses what is not as the program says.
  if (number === undefined && differences.flat().length > 0) return;
  const hasFolder = (await site.host.attempt(sh`[ -f ${site.layout.path("compose.yaml")} ]`, step)).code === 0;
  const intact = known.filter(
    (each, index) => differences[index]?.length === 0 && (hasFolder || !hasMountsIn(site, model, each)),
  );
  const approve = (container: Container): [string, Approved] => {
    const completed = container.State.Status === "exited" && container.State.ExitCode === 0;
    const fingerprint = fingerprintOf(finished, container.service);
    return [container.Id, { fingerprint, settings: settingsOf(container), completed }];
  };
  const launcher = launcherOf(model, directory);
  Object.assign(site.record, {
    finished,
    containers: Object.fromEntries(intact.map(approve)),
    launchers: launcher && [launcher],
  });
  site.isLost = true;
}

/** The drift of a site that `recollect` has filled in. */
export function lossesOf(site: Site, containers: readonly Container[]): Record<string, string> {
  const { finished, containers: approved } = site.record;
  const bereft = containers.filter((each) => finished && !approved[each.Id] && hasMountsIn(site, finished.model, each));
  return {
    ...Object.fromEntries(bereft.map(({ service }) => [service, `has lost its mounts in ${site.directory}`])),
    [RECORD_DRIFT]: "deleted",
  };
}

/** Writes what `recollect` has found. The files of the revision that runs are gone, so a rollback gets the program's. */
export async function rebuild(site: Site, files: LocalFiles, step: Step): Promise<void> {
  const { finished } = site.record;
  if (!finished) return;
  const { model, images } = finished;
  const trees = filterValues(files.mounts, (_, path) => path in model.mounts);
  // A service that has no container has no image to go back to.
  const hasImage = (_: unknown, name: string): boolean => name in images;
  const services = mapValues(filterValues(model.services, hasImage), (service) => ({
    ...service,
    depends_on: service.depends_on && filterValues(service.depends_on, hasImage),
  }));
  await storeTrees(site, Object.values(trees), step);
  await site.host.run("keep the images", keepImages(site.projectName, Object.values(images)), step);
  await site.saveLedger({}, step);
  const mounts = mapValues(trees, ({ digest }) => digest);
  await site.save({ finished: { ...finished, model: { ...model, services, mounts } } }, step);
}
