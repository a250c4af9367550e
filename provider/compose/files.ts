// Sends a revision's files to the host, and puts them where containers mount them.
import { posix } from "node:path";
import { same } from "../common/json";
import { currentOf, revisionsOf, upgradingOf } from "../common/record";
import { during, type Step } from "../common/step";
import { lines, section } from "../common/text";
import { asRoot } from "../docker/as-root";
import { PATH_FUNCTIONS } from "../docker/permissions";
import { archiveOf, unpackInto, type ArchiveContents } from "../host/archive";
import { sequence, sh, type Script } from "../host/script";
import type { Entry, Tree } from "../host/tree";
import { contains } from "./layout";
import { relativePathsOf, type Model } from "./model";
import { Access } from "./permissions";
import { planPlacement, type Change, type Mounted, type Placement } from "./placement";
import type { Revision } from "./record";
import { setSecretOwners, warnOfSharedSecrets } from "./secret-owners";
import type { Site } from "./site";

const MOST_NAMED = 5;

/** Stores a pristine copy of each tree under its digest, unless the host has it already. */
export async function storeTrees(site: Site, trees: readonly Tree[], step: Step): Promise<void> {
  if (trees.length === 0) return;
  const store = site.layout.path("store");
  const present = lines(
    await site.host.run("list the stored files", sh`umask 077; mkdir -p ${store}; ls ${store}`, step),
  );
  const missing = [...new Map(trees.map((tree) => [tree.digest, tree])).values()].filter(
    ({ digest }) => !present.includes(digest),
  );
  if (missing.length === 0) return;
  const contents: ArchiveContents = {};
  for (const tree of missing) {
    contents[`${tree.digest}/content`] = tree;
    contents[`${tree.digest}/entries.json`] = JSON.stringify(
      tree.entries.map(({ path, kind, hash }) => ({ path, kind, hash })),
    );
  }
  const script = sh`
    cd ${store}; rm -rf incoming; mkdir incoming; trap 'rm -rf incoming' EXIT
    ${unpackInto("incoming")}
    sync -f incoming 2>/dev/null || :
    mv incoming/* .`;
  await during(step.report, "sending files", () =>
    site.host.run("store the files", script, { signal: step.signal, input: archiveOf(contents) }),
  );
}

/** Each relative mount of the model, as it is on the host now. */
export async function surveyMounts(site: Site, model: Model, step: Step): Promise<Mounted[]> {
  const uses = Object.values(model.services).flatMap((service) => relativePathsOf(model, service));
  const mounts = [...new Set(uses.map(({ path }) => path))].map((path) => ({
    path: site.layout.hostPath(path),
    writable: uses.some((use) => use.path === path && use.writable),
    stored: model.mounts[path] && `${site.layout.path("store")}/${model.mounts[path]}`,
  }));
  if (mounts.length === 0) return [];
  const script = sequence([
    PATH_FUNCTIONS,
    ...mounts.map(
      ({ path, stored }) => sh`
        if is_unused ${path}; then echo unused $owner $mode
        elif [ -e ${path} ] || [ -L ${path} ]; then echo used $owner $mode
        else echo missing; fi
        ${stored ? sh`cat ${`${stored}/entries.json`}; echo` : sh`echo null`}`,
    ),
  ]);
  const paths = mounts.map(({ path }) => path);
  const isHidden = sh`(
    for path in ${paths}; do
      until path=\${path%/*}; [ -z "$path" ] || [ -e "$path" ]; do :; done
      [ ! -d "$path" ] || [ -x "$path" ] || exit 0
    done; exit 1)`;
  const survey = asRoot(reachOf(site, paths), script, isHidden);
  const answers = lines(await site.host.run("survey the mounted files", survey, step));
  return mounts.map(({ path, writable, stored }, index) => {
    const [state, owner = "-", mode = ""] = answers[2 * index]?.split(" ") ?? [];
    return {
      path,
      writable,
      exists: state !== "missing",
      found: owner === "-" ? undefined : { owner, mode: parseInt(mode, 8), isUnused: state === "unused" },
      content: stored
        ? { stored: `${stored}/content`, entries: JSON.parse(answers[2 * index + 1] ?? "") as Entry[] }
        : undefined,
    };
  });
}

function rootOf(paths: readonly string[], path: string): string {
  return paths.reduce((root, other) => (contains(other, root) ? other : root), path);
}

/** Words for all that work on these mounts touches. */
function reachOf({ layout }: Site, paths: readonly string[]): Script {
  return sh`${[layout.path("store"), ...new Set(paths.map((path) => rootOf(paths, path)))]}`;
}

/** A test: whether a container has taken one of the paths, or a folder on the way there, from the deploying user. */
function isTaken(places: readonly Pick<Change, "path" | "root">[]): Script {
  return sh`(
    set -- ${places.flatMap(({ path, root }) => [path, root])}
    path=
    for root do
      [ -n "$path" ] || { path=$root; continue; }
      while [ \${#path} -ge \${#root} ]; do
        if [ -L "$path" ] && [ "$path" != "$root" ] || [ ! -e "$path" ]; then :
        elif [ ! -O "$path" ] || [ ! -r "$path" ]; then exit 0
        elif [ -d "$path" ]; then [ -w "$path" ] && [ -x "$path" ] || exit 0; fi
        path=\${path%/*}
      done
      while [ -n "$path" ] && [ ! -e "$path" ]; do path=\${path%/*}; done
      [ -d "$root" ] || { [ -w "$path/" ] && [ -x "$path/" ]; } || exit 0
      path=
    done; exit 1)`;
}

/** Each function prints "kept" or "displaced" with the change's number when it meets a file that is not Berth's. */
export const FILE_FUNCTIONS = sh`${PATH_FUNCTIONS}
  umask 022
  if command -v sha256sum >/dev/null; then digest() { sha256sum; }; else digest() { shasum -a 256; }; fi
  hash_of() {
    if [ -L "$1" ]; then hash=$(printf %s "$(readlink "$1")" | digest)
    elif [ -f "$1" ] && [ -r "$1" ]; then hash=$(digest <"$1")
    else hash=other; fi
    hash=\${hash%% *}
  }
  is_ours() { hash_of "$path"; case " $ours " in *" $hash "*) return 0 ;; esac; return 1; }
  is_there() { [ -e "$1" ] || [ -L "$1" ]; }
  # What is new belongs to the owner of its folder, and a replacement to that of the file that it replaces.
  inherit() { [ -O "$2" ] && [ -G "$2" ] || { look "$2"; chown -hR "$owner" "$1" 2>/dev/null || :; }; }
  make_folder() { [ -d "$1/" ] || { make_folder "\${1%/*}"; mkdir -p "$1"; inherit "$1" "\${1%/*}/"; }; }
  copy() {
    make_folder "\${2%/*}"; rm -rf "$2.berth-new"
    cp -RP "$1" "$2.berth-new" || { rm -rf "$2.berth-new"; exit 1; }
    if [ -f "$2" ] && [ ! -L "$2" ] && [ ! -L "$1" ]; then
      inherit "$2.berth-new" "$2"; look "$2"
      case $mode in 644 | 755) ;; *) chmod "$mode" "$2.berth-new"; match_kind "$2.berth-new" ;; esac
    else inherit "$2.berth-new" "\${2%/*}/"; fi
    mv -f "$2.berth-new" "$2"
  }
  match_kind() { if [ "$kind" = executable ]; then [ -x "$1" ] || chmod +x "$1"; else [ ! -x "$1" ] || chmod -x "$1"; fi; }
  drop() {
    path=$2 root=$3 ours=$4
    is_inside || return 0
    ! is_there "$path.berth-new" || rm -rf "$path.berth-new"
    is_there "$path" || return 0
    if [ -d "$path" ] && [ ! -L "$path" ]; then [ "$path" = "$root" ] || rmdir "$path" 2>/dev/null || :
    elif is_ours; then rm -f "$path"; fi
  }
  put() {
    path=$2 root=$3 ours=$4 stored=$5 kind=$6 aside=$7
    is_inside || { echo "kept $1"; return; }
    ! is_there "$path.berth-new" || rm -rf "$path.berth-new"
    if [ "$kind" = folder ] && [ -d "$path" ]; then return; fi
    if [ -d "$path" ] && [ ! -L "$path" ]; then rmdir "$path" 2>/dev/null || :; fi
    if ! is_there "$path"; then :
    elif is_ours; then
      # The same file stays in place: a running container may have this very inode mounted.
      if [ "$hash" = "$8" ] && [ ! -L "$path" ] && [ "$kind" != link ]; then
        match_kind "$path"
        return
      fi
      if [ "$kind" = folder ] || [ -L "$path" ]; then rm -f "$path"; fi
    elif [ -n "$aside" ]; then make_folder "\${aside%/*}"; mv "$path" "$aside"; echo "displaced $1"
    else echo "kept $1"; return; fi
    if [ "$kind" = folder ]; then make_folder "$path"; else copy "$stored" "$path"; fi
  }`;

function commandFor({ path, root, ours, wanted, isReadOnly }: Change, index: number, displaced: string): Script {
  if (!wanted) return sh`drop ${index} ${path} ${root} ${ours.join(" ")}`;
  const aside = isReadOnly ? displaced + path : "";
  return sh`put ${index} ${path} ${root} ${[...ours, wanted.hash].join(" ")} ${wanted.stored} ${wanted.kind} ${aside} ${wanted.hash}`;
}

function listed(paths: readonly string[]): string {
  return (
    paths.slice(0, MOST_NAMED).join(", ") + (paths.length > MOST_NAMED ? ` and ${paths.length - MOST_NAMED} more` : "")
  );
}

function rekeyed(files: Record<string, string[]>, key: (path: string) => string): Record<string, string[]> {
  return Object.fromEntries(Object.entries(files).map(([path, versions]) => [key(path), versions]));
}

interface Planned {
  readonly mounted: readonly Mounted[];
  readonly plan: Placement;
  readonly displaced: string;
  /** Nothing if the files are in place. */
  readonly script?: Script;
  /** A test: whether that script needs root. */
  readonly needsRoot: Script;
}

interface Scope {
  readonly except?: readonly string[];
  /** Stands in for the ledger. */
  readonly shipped?: Record<string, string[]>;
}

async function planFiles(
  site: Site,
  model: Model,
  isRollback: boolean,
  step: Step,
  {
    except = [],
    shipped = rekeyed(site.ledger.files, (path) => posix.resolve(site.layout.filesDirectory, path)),
  }: Scope = {},
): Promise<Planned> {
  const { layout } = site;
  const deferred = except.map((path) => layout.hostPath(path));
  const mounted = (await surveyMounts(site, model, step)).map((mount) => ({
    ...mount,
    isDeferred: deferred.includes(mount.path),
  }));
  const dataPaths = model.dataPaths.map((path) => layout.hostPath(path));
  const plan = planPlacement({ mounted, shipped, isRollback, dataPaths });
  const folders = mounted
    .filter(({ exists, content, isDeferred }) => !exists && !content && !isDeferred)
    .map(({ path }) => path);
  const displaced = `${layout.path("displaced")}/${new Date().toISOString().replaceAll(":", "")}`;
  const paths = mounted.map(({ path }) => path);
  const made = [...plan.copies.map(({ path }) => path), ...folders];
  const needsRoot = isTaken([...plan.changes, ...made.map((path) => ({ path, root: rootOf(paths, path) }))]);
  const planned = { mounted, plan, displaced, needsRoot };
  if (made.length + plan.changes.length === 0) return planned;
  const script = sequence([
    FILE_FUNCTIONS,
    ...plan.copies.map(({ stored, path }) => sh`is_there ${path} || copy ${stored} ${path}`),
    ...plan.changes.map((change, index) => commandFor(change, index, displaced)),
    ...folders.map((path) => sh`path=${path} root=${rootOf(paths, path)}; if is_inside; then make_folder "$path"; fi`),
    sh`sync -f ${layout.filesDirectory} 2>/dev/null || :`,
  ]);
  return { ...planned, script: asRoot(reachOf(site, paths), script, needsRoot) };
}

function joined(scripts: readonly (Script | undefined)[]): Script | undefined {
  const given = scripts.filter((script) => script !== undefined);
  return given.length > 0 ? sequence(given) : undefined;
}

/** Fails, before anything changes, if the revision's files could not be put in place. Warns of a service that could not use them. */
export async function checkFiles(site: Site, revision: Revision, step: Step): Promise<void> {
  const { model } = revision;
  if (revision.number === currentOf(site.record)?.number) return;
  const { mounted, script, needsRoot } = await planFiles(site, model, false, step);
  const access = await Access.of(site, model, revision, mounted, step);
  await access.check(step);
  warnOfSharedSecrets(site, model, step.report);
  const hasNewOwners = access.hasOwners && !same(model.permissions, currentOf(site.record)?.model.permissions);
  if (!hasNewOwners && !(script && mounted.some(({ exists }) => exists))) return;
  const trial = asRoot(reachOf(site, []), sh`command -v chown`, hasNewOwners ? sh`:` : needsRoot);
  const { code, stderr } = await site.host.attempt(trial, step);
  if (code === 0) return;
  throw new Error(
    `host.sudo: the mounted files need root, and Docker on ${site.host.name} cannot stand in for it. Set host.sudo.${section("Docker said:", stderr)}`,
  );
}

/** A script that brings the files back to `to`, however far they have come on the way to `from`. */
export async function undoFiles(site: Site, from: Model, to: Model, step: Step): Promise<Script | undefined> {
  const secrets = setSecretOwners(site, to, from);
  if (same(from.mounts, to.mounts) && !from.permissions && !to.permissions) return secrets;
  const { plan } = await planFiles(site, from, false, step);
  const { mounted, script } = await planFiles(site, to, true, step, { shipped: plan.during });
  const revision = revisionsOf(site.record).findLast(({ model }) => model === to) ?? currentOf(site.record);
  const access = await Access.of(site, to, revision, mounted, step);
  return joined([script, access.applyStated(true, [], from), secrets]);
}

/** Gives a pristine copy of a relative mount, at an absolute path, the owners and modes that the mount would get. */
export async function applyPermissions(
  site: Site,
  revision: Revision,
  path: string,
  copy: string,
  step: Step,
): Promise<void> {
  const { model } = revision;
  const mounted = (await surveyMounts(site, model, step)).map((mount) => ({ ...mount, exists: false }));
  const script = (await Access.of(site, model, revision, mounted, step)).applyToCopy(path, copy);
  if (script) await site.host.run(`set the permissions of ${path}`, script, step);
}

/**
 * Brings the mounted folders to the model's content and permissions, and never overwrites or removes what a container
 * wrote. The relative mounts in `except` are left for a later call.
 */
export async function placeFiles(
  site: Site,
  model: Model,
  isRollback: boolean,
  step: Step,
  except: readonly string[] = [],
): Promise<void> {
  const { layout, host } = site;
  const record = async (files: Record<string, string[]>): Promise<void> => {
    const relative = rekeyed(files, (path) => posix.relative(layout.filesDirectory, path));
    if (!same(relative, site.ledger.files)) await site.saveLedger({ files: relative }, step);
  };
  const { mounted, plan, script: placing, displaced } = await planFiles(site, model, isRollback, step, { except });
  const revision = (isRollback ? undefined : upgradingOf(site.record)) ?? currentOf(site.record);
  const access = await Access.of(site, model, revision, mounted, step);
  const isStated = revisionsOf(site.record).some((each) => each.model.permissions);
  const running = isStated ? (await site.containers(step)).filter(({ State }) => State.Status === "running") : [];
  const script = joined([
    placing,
    access.giveNewMounts(),
    access.applyStated(isRollback, running),
    setSecretOwners(site, model),
  ]);
  await record(plan.during);
  if (!script) return;
  const place = (): Promise<string> => host.run("put the files in place", script, { signal: step.deadline });
  const said = lines(await during(step.report, "putting files in place", place)).map((line) => line.split(" "));
  if (said.some(([word]) => word === "unowned")) {
    step.report.warn("A new mount could not be given to its service's user, who cannot write there. Set host.sudo.");
  }
  const paths = (outcome: string): string[] =>
    said.flatMap(([word, index]) => (word === outcome ? (plan.changes[Number(index)]?.path ?? []) : []));
  await record(plan.after(paths("kept")));
  if (paths("kept").length > 0) {
    step.report.warn(
      `Not overwritten, as the host's copy has changes of its own: ${listed(paths("kept"))}. Mount with :ro if yours must win.`,
    );
  }
  if (paths("displaced").length > 0) {
    step.report.warn(
      `Replaced, though changed on the host: ${listed(paths("displaced"))}. The host's copies are in ${displaced}.`,
    );
  }
}
