// Who owns a container's data folders and config files.
import { posix } from "node:path";
import { InputError, type Fault } from "../common/errors";
import { revisionsOf } from "../common/record";
import type { Step } from "../common/step";
import { suggest } from "../common/suggest";
import { lines } from "../common/text";
import { hasUnknown } from "../common/unknown";
import { liesIn } from "../docker/permission-schema";
import { dropFormer, notesOf, PATH_FUNCTIONS, setRules, type Place, type Rule } from "../docker/permissions";
import { DEFINE_IDS_OF, lookUpUsers, noSuchOwner, uidOf, warnIfShutOut } from "../docker/users";
import { sequence, sh, type Script } from "../host/script";
import { dataDirectoryOf, dataSourcesOf, mountsOf } from "./command";
import { storeOf, type Revision } from "./record";
import { isGroup, type ContainerModel } from "./schema";
import type { Site } from "./site";

/** The keys of `permissions` are these, or lie in them. */
function mountedBy(model: ContainerModel): string[] {
  return [...dataSourcesOf(model), ...Object.keys({ ...model.configs, ...model.files })];
}

function mountsAround(model: ContainerModel, path: string): string[] {
  return mountedBy(model)
    .filter((mount) => liesIn(mount, path))
    .sort((a, b) => a.length - b.length);
}

export function permissionFaults(model: ContainerModel): Fault[] {
  const mounted = mountedBy(model);
  const reason = "is neither a ./ source nor the path of a config file in the container.";
  return Object.keys(model.permissions ?? {})
    .filter((path) => !hasUnknown([mounted, model.volumes, model.binds]) && mountsAround(model, path).length === 0)
    .map((path) => ({ path: ["permissions", path], reason: `${reason} ${suggest(path, mounted)}` }));
}

function placeOf(model: ContainerModel, directory: string, path: string): Place {
  const base = path.startsWith("/") ? `${directory}/store/${storeOf(model)}` : dataDirectoryOf(model, directory);
  const [root = path] = mountsAround(model, path);
  return { path: posix.resolve(base, `./${path}`), root: posix.resolve(base, `./${root}`) };
}

function writableIn(model: ContainerModel, directory: string): string[] {
  return mountsOf(model, directory)
    .filter(({ source, modes }) => source.startsWith("/") && !modes.includes("ro"))
    .map(({ source }) => posix.resolve(source));
}

function userOf({ user }: ContainerModel): string {
  return String(user ?? "");
}

/** A mode alone would shut a container that is not root out of a config file, so it gets the file. */
function rulesOf(model: ContainerModel, image: string, directory: string): Rule[] {
  const stated = Object.entries(model.permissions ?? {});
  return stated.map(([path, { owner, mode }]) => {
    const isCovered = stated.some(([outer, other]) => other.owner !== undefined && liesIn(outer, path));
    const user = owner ?? (path.startsWith("/") && !isCovered ? userOf(model) : undefined);
    return {
      ...placeOf(model, directory, path),
      mode,
      owner: user === undefined ? user : sh`"$(ids_of ${image} ${user})"`,
    };
  });
}

/** Gives a path that Berth has just made to the container's user. */
export function giveToUser(model: ContainerModel, image: string, path: Script): Script {
  return sh`(${PATH_FUNCTIONS}${DEFINE_IDS_OF}
    ids=$(ids_of ${image} ${userOf(model)})
    case $ids in '' | 0:*) ;; *) give "$ids" ${path} ;; esac)`;
}

/** For each start, when no container is at work in the folders. Of the host's own folders, only one that is missing is given away. */
export function prepareMounts(model: ContainerModel, image: Revision["image"], directory: string): Script {
  const id = image?.id ?? model.image;
  const rules = rulesOf(model, id, directory);
  const own = dataSourcesOf(model).map((source) => placeOf(model, directory, source).path);
  const folders = writableIn(model, directory).map(
    (path) =>
      sh`if [ ! -e ${path} ] || ${own.includes(path) ? sh`is_unused ${path}` : sh`false`}; then make_own ${path}; fi`,
  );
  if (folders.length + rules.length === 0) return sh`:`;
  const stated = sh`
    for path in ${own}; do [ -e "$path" ] || mkdir -p "$path"; done; mkdir -p ${notesOf(directory)}
    ${DEFINE_IDS_OF}
    ${setRules(directory, rules)}`;
  return sh`(
    set -e
    ${PATH_FUNCTIONS}
    make_own() { mkdir -p "$1" && ${giveToUser(model, id, sh`"$1"`)} || :; }
    ${sequence(folders)}
    ${rules.length > 0 ? stated : sh`:`}
    ); [ $? -eq 0 ] || exit`;
}

/** Takes back the permissions that only other revisions have. `from` is one that the record may not have yet. */
export function dropPermissions(
  { record, directory }: Site,
  to: Revision,
  isRollback: boolean,
  from?: Revision,
): Script {
  const { model } = to;
  if (isGroup(model)) return sh`:`;
  const isReturn = isRollback || to.returned !== undefined;
  const former = [...revisionsOf(record), ...(from ? [from] : [])].flatMap(({ model: other }) =>
    isGroup(other)
      ? []
      : Object.keys(other.permissions ?? {}).map((path) => ({
          ...placeOf(other, directory, path),
          stays: !isReturn && !path.startsWith("/"),
        })),
  );
  return former.length === 0 ? sh`:` : sh`(${dropFormer({ directory, rules: rulesOf(model, "", directory), former })})`;
}

/** Refuses an owner that the image does not know, and warns of data that the container could not write to. */
export async function checkPermissions(
  { host, directory }: Site,
  model: ContainerModel,
  image: string,
  step: Step,
): Promise<void> {
  const stated = Object.entries(model.permissions ?? {});
  const data = dataSourcesOf(model)
    .map((source) => ({ source, path: placeOf(model, directory, source).path }))
    .filter(({ path }) => writableIn(model, directory).includes(path))
    .filter(({ source }) => !stated.some(([path, { owner }]) => owner !== undefined && liesIn(path, source)));
  const own = { image, user: userOf(model) };
  const owners = stated.flatMap(([path, { owner }]) => (owner === undefined ? [] : { path, image, user: owner }));
  const idsOf = await lookUpUsers(host, [...owners, ...(data.length > 0 ? [own] : [])], step);
  const faults = owners
    .filter((owner) => !idsOf(owner))
    .map(({ path, user }) => ({ path: ["permissions", path, "owner"], reason: noSuchOwner(user) }));
  if (faults.length > 0) throw new InputError(faults);
  const ids = idsOf(own);
  if (data.length === 0 || ids === undefined || uidOf(ids) === 0) return;
  const survey = data.map(({ path }) => sh`if is_unused ${path}; then echo -; else echo $owner $mode; fi`);
  const rows = lines(await host.run("look at the data folders", sequence([PATH_FUNCTIONS, ...survey]), step));
  for (const [index, { source }] of data.entries()) {
    const [owner = "-", mode = ""] = rows[index]?.split(" ") ?? [];
    if (owner === "-") continue;
    warnIfShutOut({ name: model.name, ids }, "write to", { path: source, owner, mode: parseInt(mode, 8) }, step.report);
  }
}
