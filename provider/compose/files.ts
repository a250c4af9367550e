// Sends a revision's files to the host, and puts them where containers mount them.
import { posix } from "node:path";
import { same } from "../common/json";
import { during, type Step } from "../common/step";
import { lines } from "../common/text";
import { archiveOf, unpackInto, type ArchiveContents } from "../host/archive";
import { sequence, sh, type Script } from "../host/script";
import type { Entry, Tree } from "../host/tree";
import { relativePathsOf, type Model } from "./model";
import { planPlacement, type Change, type Mounted, type Placement } from "./placement";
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
  const script = sequence(
    mounts.map(
      ({ path, stored }) => sh`
        if [ -e ${path} ] || [ -L ${path} ]; then echo yes; else echo no; fi
        ${stored ? sh`cat ${`${stored}/entries.json`}; echo` : sh`echo null`}`,
    ),
  );
  const answers = lines(await site.host.run("survey the mounted files", script, step));
  return mounts.map(({ path, writable, stored }, index) => ({
    path,
    writable,
    exists: answers[2 * index] === "yes",
    content: stored
      ? { stored: `${stored}/content`, entries: JSON.parse(answers[2 * index + 1] ?? "") as Entry[] }
      : undefined,
  }));
}

/** Each function prints "kept" or "displaced" with the change's number when it meets a file that is not Berth's. */
export const FILE_FUNCTIONS = sh`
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
  # A container may have turned a folder into a link, to lead us out of the mount.
  is_inside() {
    above=\${path%/*}
    while [ \${#above} -gt \${#root} ]; do
      if [ -L "$above" ] || [ -f "$above" ]; then return 1; fi
      above=\${above%/*}
    done
  }
  copy() {
    mkdir -p "\${2%/*}"; rm -rf "$2.berth-new"
    cp -RP "$1" "$2.berth-new" || { rm -rf "$2.berth-new"; exit 1; }
    mv -f "$2.berth-new" "$2"
  }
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
        if [ "$kind" = executable ]; then [ -x "$path" ] || chmod +x "$path"; else [ ! -x "$path" ] || chmod -x "$path"; fi
        return
      fi
      if [ "$kind" = folder ] || [ -L "$path" ]; then rm -f "$path"; fi
    elif [ -n "$aside" ]; then mkdir -p "\${aside%/*}"; mv "$path" "$aside"; echo "displaced $1"
    else echo "kept $1"; return; fi
    if [ "$kind" = folder ]; then mkdir -p "$path"; else copy "$stored" "$path"; fi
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

/** `shipped` stands in for the ledger. */
async function planFiles(
  site: Site,
  model: Model,
  isRollback: boolean,
  step: Step,
  shipped = rekeyed(site.ledger.files, (path) => posix.resolve(site.layout.filesDirectory, path)),
): Promise<{ plan: Placement; script?: Script; displaced: string }> {
  const { layout } = site;
  const mounted = await surveyMounts(site, model, step);
  const dataPaths = model.dataPaths.map((path) => layout.hostPath(path));
  const plan = planPlacement({ mounted, shipped, isRollback, dataPaths });
  const folders = mounted.filter(({ exists, content }) => !exists && !content).map(({ path }) => path);
  const displaced = `${layout.path("displaced")}/${new Date().toISOString().replaceAll(":", "")}`;
  if (plan.copies.length + plan.changes.length + folders.length === 0) return { plan, displaced };
  const script = sequence([
    FILE_FUNCTIONS,
    ...plan.copies.map(({ stored, path }) => sh`is_there ${path} || copy ${stored} ${path}`),
    ...plan.changes.map((change, index) => commandFor(change, index, displaced)),
    ...folders.map((path) => sh`mkdir -p ${path}`),
    sh`sync -f ${layout.filesDirectory} 2>/dev/null || :`,
  ]);
  return { plan, script, displaced };
}

/** A script that brings the files back to `to`, however far they have come on the way to `from`. */
export async function undoFiles(site: Site, from: Model, to: Model, step: Step): Promise<Script | undefined> {
  if (same(from.mounts, to.mounts)) return undefined;
  const { plan } = await planFiles(site, from, false, step);
  return (await planFiles(site, to, true, step, plan.during)).script;
}

/** Brings the mounted folders to the model's content, and never overwrites or removes what a container wrote. */
export async function placeFiles(site: Site, model: Model, isRollback: boolean, step: Step): Promise<void> {
  const { layout, host } = site;
  const record = async (files: Record<string, string[]>): Promise<void> => {
    const relative = rekeyed(files, (path) => posix.relative(layout.filesDirectory, path));
    if (!same(relative, site.ledger.files)) await site.saveLedger({ files: relative }, step);
  };
  const { plan, script, displaced } = await planFiles(site, model, isRollback, step);
  await record(plan.during);
  if (!script) return;
  const place = (): Promise<string> => host.run("put the files in place", script, { signal: step.deadline });
  const said = lines(await during(step.report, "putting files in place", place)).map((line) => line.split(" "));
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
