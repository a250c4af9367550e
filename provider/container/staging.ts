// All that a revision needs on its host, fetched and judged before its unit is touched.
import { lstatSync, readlinkSync } from "node:fs";
import { join, posix } from "node:path";
import { digestOf } from "../common/json";
import { currentOf } from "../common/record";
import { during, type Step } from "../common/step";
import { DIRECTORY_LABEL } from "../docker/inspected";
import { keepImages } from "../docker/keep";
import { assertCanProbe } from "../docker/readiness";
import { archiveOf, unpackInto, type ArchiveContents } from "../host/archive";
import { assertNotLeftBehind, assertWritable, SAME_FOLDER } from "../host/files";
import { sequence, sh, type Script } from "../host/script";
import { scanTree } from "../host/tree";
import { buildImage, contextContents, holdingsOf, obtainImage, type Need, type Supplier } from "../image";
import { argumentsOf, dataDirectoryOf, dataSourcesOf, mountsOf, settingWords } from "./command";
import { ensureNetwork } from "./control";
import { mountOf } from "./mounts";
import { checkPermissions, giveToUser } from "./permissions";
import { storeOf, type Revision } from "./record";
import type { Site } from "./site";
import type { LocalSources } from "./resolve";
import type { ContainerModel } from "./schema";

export function keeperOf({ name }: { name: string }): string {
  return `${name}.container`;
}

/** Each start removes the container of that name, so it must be ours, or that of the unit which is being adopted. */
export async function assertNameIsFree({ host, directory }: Site, { name }: ContainerModel, step: Step): Promise<void> {
  const script = sh`
    id=$(docker ps --all --quiet --filter ${`name=^/${name.replaceAll(".", "\\.")}$`})
    [ -z "$id" ] || docker container inspect --format ${`+{{index .Config.Labels "${DIRECTORY_LABEL}"}}`} "$id" 2>/dev/null || :`;
  const found = await host.run("list the containers", script, step);
  if (found.trim() === "" || found === `+${directory}\n`) return;
  throw new Error(
    `name: ${host.name} has a container ${name} that this resource did not start. Remove it, or choose another name.`,
  );
}

function makerOf(
  { host }: Site,
  { image, platform }: ContainerModel,
  { build }: LocalSources,
  supply: Supplier | undefined,
  step: Step,
): Need["make"] {
  if (supply) return () => supply(host.unlocked, step);
  if (!build) return undefined;
  return async () => {
    await buildImage(host, image, { files: contextContents("build", build), platform }, step);
    await host.run(`tag ${build.tag}`, sh`docker tag -- ${image} ${build.tag}`, step);
  };
}

/** The same reference keeps its image, wherever the tag has moved, unless it is pulled always. */
export async function stageImage(
  site: Site,
  model: ContainerModel,
  current: Revision | undefined,
  origins: { readonly sources: LocalSources; readonly suppliers: ReadonlyMap<string, Supplier> },
  step: Step,
): Promise<{ image: NonNullable<Revision["image"]>; isBrought: boolean }> {
  const { host } = site;
  const before = current?.model as ContainerModel | undefined;
  const { image: reference, platform, pull = "missing" } = model;
  const running = before?.platform === platform ? current?.image : undefined;
  const pinned = before?.image === reference && pull !== "always" ? running : undefined;
  const holdings = await holdingsOf(host, [reference, ...(pinned ? [pinned.id] : [])], step);
  if (pinned && holdings.images.has(pinned.id)) return { image: pinned, isBrought: false };
  const make = makerOf(site, model, origins.sources, origins.suppliers.get(reference), step);
  const need = { reference, platform, pull, pullSetting: "pull", make, running: running?.id };
  const { id, isBrought } = await obtainImage(host, need, holdings, site.record.brought, step);
  const script = sh`${keepImages(keeperOf(model), [id])}; docker image inspect --format '{{json .Config}}' ${id}`;
  const config = JSON.parse(await host.run(`inspect ${model.image}`, script, step)) as {
    Volumes?: Record<string, unknown> | null;
  } | null;
  return {
    image: { id, volumes: Object.keys(config?.Volumes ?? {}).sort() },
    isBrought,
  };
}

/** The files are readable by any user of the container, and lie in a folder that only root can enter. */
export async function storeConfigs(
  { host, directory }: Site,
  model: ContainerModel,
  sources: LocalSources,
  step: Step,
): Promise<void> {
  const name = storeOf(model);
  const folder = `${directory}/store`;
  if (name === undefined || (await host.attempt(sh`[ -d ${`${folder}/${name}`} ]`, step)).code === 0) return;
  const files = Object.entries(model.files ?? {});
  const contents: ArchiveContents = Object.fromEntries(
    [...Object.entries(sources.configs), ...files].map(([path, item]) => [`.${path}`, item]),
  );
  const script = sh`
    umask 077; mkdir -p ${folder}; cd ${folder}; rm -rf incoming; mkdir incoming; trap 'rm -rf incoming' EXIT
    ${unpackInto("incoming")}
    ${sequence(files.map(([path, text]) => sh`chmod ${text.startsWith("#!") ? 755 : 644} ${`incoming${path}`}`))}
    sync -f incoming 2>/dev/null || :
    mv incoming ${name}`;
  await during(step.report, "sending files", () =>
    host.run("store the files", script, { signal: step.signal, input: archiveOf(contents) }),
  );
}

/** What a service folder has in `mounts/` is sent only while the host has nothing there. A link stays a link. */
export async function seedMounts(
  { host, directory }: Site,
  model: ContainerModel,
  { folder }: LocalSources,
  step: Step,
): Promise<void> {
  for (const { source = "" } of (model.volumes ?? []).map(mountOf)) {
    const stats =
      folder !== undefined &&
      source.startsWith("./mounts/") &&
      lstatSync(join(folder, source), { throwIfNoEntry: false });
    const path = posix.join(dataDirectoryOf(model, directory), source);
    if (!stats || (await host.attempt(sh`[ -e ${path} ] || [ -L ${path} ]`, step)).code === 0) continue;
    const link = stats.isSymbolicLink() ? readlinkSync(join(folder, source)) : "";
    const isHostPath = link.startsWith("/");
    const script = sh`
      (umask 077; mkdir -p ${directory}); mkdir -p ${posix.dirname(path)}; seed=${`${path}.berth-new`}; rm -rf "$seed"; mkdir "$seed"
      trap 'rm -rf "$seed"' EXIT
      ${isHostPath ? sh`ln -s ${link} "$seed/content"` : unpackInto(sh`"$seed"`)}
      ${isHostPath ? sh`:` : giveToUser(model, model.image, sh`"$seed/content"`)}
      mv "$seed/content" ${path}`;
    const input = isHostPath ? undefined : archiveOf({ content: await scanTree(join(folder, source)) });
    await host.run(`send ${source}`, script, { signal: step.signal, input });
  }
}

/** A volume that Berth makes gets a label, since only those are its own to remove. */
function prepareData({ directory, record }: Site, model: ContainerModel): Script {
  const before = currentOf(record)?.model as ContainerModel | undefined;
  const [from, to] = [dataDirectoryOf(before ?? model, directory), dataDirectoryOf(model, directory)];
  if (posix.resolve(to) === directory) throw new Error(SAME_FOLDER);
  const sources = dataSourcesOf(model);
  const moved = `dataDirectory: the data is in ${from}, and Berth does not move it. Move it to ${to}, or make its folders there.`;
  const volumes = mountsOf(model, directory)
    .map(({ source }) => source)
    .filter((source) => !source.startsWith("/"));
  const options = [`--label=${DIRECTORY_LABEL}=${directory}`, `--driver=${model.volumeDriver ?? "local"}`];
  return sequence([
    assertWritable("dataDirectory", to),
    ...(from === to ? [] : sources).map((source) =>
      assertNotLeftBehind(posix.join(from, source), posix.join(to, source), moved),
    ),
    ...volumes.map(
      (name) =>
        sh`docker volume inspect -- ${name} >/dev/null 2>&1 || docker volume create ${options} -- ${name} >/dev/null`,
    ),
  ]);
}

function rehearsalOf(directory: string): string {
  return `berth-rehearsal-${digestOf(directory).slice(0, 12)}`;
}

export function discardRehearsal(directory: string): Script {
  return sh`docker rm --force --volumes -- ${rehearsalOf(directory)} >/dev/null 2>&1 || :`;
}

/** Has Docker judge the options, on a container that never starts. One that refers to others needs them running. */
export async function rehearse(site: Site, model: ContainerModel, image: string, step: Step): Promise<void> {
  const { host, directory } = site;
  await checkPermissions(site, model, image, step);
  const words = settingWords(model, directory);
  const isSelfContained = !words.some((word) => /^--(link|volumes-from|mount)\b|container:/.test(word));
  const [name, discard] = [rehearsalOf(directory), discardRehearsal(directory)];
  const create = sh`
    ${discard}
    ${ensureNetwork(model)}
    docker create --pull=never ${`--name=${name}`} ${words} -- ${image} ${argumentsOf(model)} >/dev/null
    ${discard}`;
  const script = sequence([prepareData(site, model), assertCanProbe([model.ready]), isSelfContained ? create : sh`:`]);
  await host.run("create the container", script, { signal: step.deadline });
}
