// Scripts that give mounted paths their owner and mode, and note the earlier ones for a rollback.
import { digestOf } from "../common/json";
import { sequence, sh, type Script } from "../host/script";

/** A path on the host, with the outermost mount that holds it. */
export interface Place {
  readonly path: string;
  readonly root: string;
}

export interface Rule extends Place {
  /** A word for `uid:gid`. */
  readonly owner?: string | Script;
  readonly mode?: string;
  /** No container is at work in it, so an owner that was set before can be set again. */
  readonly isIdle?: boolean;
}

/** A path that another revision has a rule for. */
export interface Former extends Place {
  /** It is data that a service goes on using as it is. */
  readonly stays: boolean;
}

export interface Rules {
  /** The deployment's own folder. */
  readonly directory: string;
  readonly rules: readonly Rule[];
  readonly former: readonly Former[];
}

/** A container may have turned a folder between `$root` and `$path` into a link, to lead us out of the mount. */
const IS_INSIDE = sh`
  is_inside() {
    above=\${path%/*}
    while [ \${#above} -gt \${#root} ]; do
      if [ -L "$above" ] || [ -f "$above" ]; then return 1; fi
      above=\${above%/*}
    done
  }`;

/** `look PATH` sets `$owner` and `$mode`. `is_unused PATH` holds for an empty folder that no one has been given. */
export const PATH_FUNCTIONS = sh`${IS_INSIDE}
  look() {
    owner=$(stat -L -c '%u:%g %a' "$1" 2>/dev/null || stat -L -f '%u:%g %Mp%Lp' "$1" 2>/dev/null) || owner='- -'
    mode=\${owner#* } owner=\${owner% *}
  }
  is_unused() {
    look "$1"
    case \${owner%:*} in 0 | "$(id -u)") ;; *) return 1 ;; esac
    [ -d "$1" ] && [ -r "$1" ] && [ -z "$(ls -A "$1" | head -n 1)" ]
  }
  give() {
    if [ -d "$2" ]; then set -- "$1" "$2/."; fi
    chown -hR "$1" "$2" || [ "$(uname)" != Linux ]
  }`;

/**
 * Each takes a note, a path and its root. `note.owner` and `note.mode` have what the path had before, `note.set` the
 * owner that it was given, and each `note.of-<owner>` lists the files in it that had another owner than the path.
 */
const NOTE_FUNCTIONS = sh`${PATH_FUNCTIONS}
  umask 022
  reach() {
    note=$1 path=$2 root=$3
    is_inside && [ -e "$path" ] && { [ "$path" = "$root" ] || [ ! -L "$path" ]; } && look "$path"
  }`;

/** `$moved` says that a folder has changed hands, and with it the paths in it that have rules of their own. */
const SET_FUNCTIONS = sh`${NOTE_FUNCTIONS}
  write() { echo "$2" >"$note.new"; mv -f "$note.new" "$note.$1"; }
  set_owner() {
    reach "$@" || return 0
    [ -n "$4" ] || { echo "The owner of $path is not a user of the image." >&2; exit 1; }
    if [ "$(cat "$note.set" 2>/dev/null)" = "$4" ] && { [ "$owner" = "$4" ] || [ "$5\${moved-}" = false ]; }; then return; fi
    if [ ! -e "$note.owner" ]; then
      rm -f "$note".of-*
      for other in $(find "$path/." -exec stat -c %u:%g {} + 2>/dev/null | sort -u); do
        [ "$other" = "$owner" ] || find -H "$path" -user "\${other%:*}" -group "\${other#*:}" -print0 >"$note.of-$other"
      done
      write owner "$owner"
      sync "$note".* 2>/dev/null || :
    fi
    rm -f "$note.set"; give "$4" "$path"; write set "$4"; moved=yes
  }
  set_mode() {
    reach "$@" && [ $((0$mode)) != $((0$4)) ] || return 0
    [ -e "$note.mode" ] || write mode "$mode"
    chmod "00$4" "$path"
  }`;

const UNSET_FUNCTIONS = sh`${NOTE_FUNCTIONS}
  unset_owner() {
    if reach "$@" && [ -e "$note.owner" ] && [ "$4" = false ]; then
      rm -f "$note.set"; give "$(cat "$note.owner")" "$path"; moved=yes
      for list in "$note".of-*; do
        [ -e "$list" ] || continue
        root=$root xargs -0 sh -c ${`${IS_INSIDE.source}\nfor path do if is_inside; then printf '%s\\0' "$path"; fi; done`} sh <"$list" |
          xargs -0 chown -h "\${list##*.of-}" 2>/dev/null || :
      done
    fi
    rm -f "$note.set" "$note.owner" "$note".of-*
  }
  unset_mode() {
    if reach "$@" && [ -e "$note.mode" ] && { [ "$4" = false ] || [ ! -d "$path" ]; }; then
      chmod "00$(cat "$note.mode")" "$path"
    fi
    rm -f "$note.mode"
  }`;

export function notesOf(directory: string): string {
  return `${directory}/permissions-1`;
}

function noteOf(directory: string, { path }: Place): string {
  return `${notesOf(directory)}/${digestOf(path).slice(0, 16)}`;
}

/** Those of `former` for which no rule has this key any more, the innermost first. */
function dropped({ rules, former }: Rules, key: "owner" | "mode"): Former[] {
  return former
    .filter(({ path }) => !rules.some((rule) => rule.path === path && rule[key] !== undefined))
    .sort((a, b) => b.path.length - a.path.length);
}

function wordsFor(directory: string, place: Place): string[] {
  return [noteOf(directory, place), place.path, place.root];
}

/** This and `setRules` need root. Each can be repeated, and cut short at any point. */
export function dropFormer(all: Rules): Script {
  return sequence([
    UNSET_FUNCTIONS,
    ...dropped(all, "owner").map((each) => sh`unset_owner ${wordsFor(all.directory, each)} ${String(each.stays)}`),
    ...dropped(all, "mode").map((each) => sh`unset_mode ${wordsFor(all.directory, each)} ${String(each.stays)}`),
  ]);
}

/** The folder of the notes must be there. */
export function setRules(directory: string, rules: readonly Rule[]): Script {
  const outermostFirst = rules.toSorted((a, b) => a.path.length - b.path.length);
  return sequence([
    SET_FUNCTIONS,
    ...outermostFirst.flatMap(({ owner, isIdle = true, ...place }) =>
      owner === undefined ? [] : sh`set_owner ${wordsFor(directory, place)} ${owner} ${String(isIdle)}`,
    ),
    // After the owners, as a change of owner clears a file's set-id bits.
    ...outermostFirst.flatMap(({ mode, ...place }) =>
      mode === undefined ? [] : sh`set_mode ${wordsFor(directory, place)} ${mode}`,
    ),
  ]);
}

/** A test, for any user: whether those two would give the path another owner, or the files in it. */
export function changesOwner(all: Rules, place: Place): Script {
  const note = noteOf(all.directory, place);
  const { owner, isIdle = true } = all.rules.find(({ path }) => path === place.path) ?? {};
  if (owner === undefined) return sh`[ -e ${`${note}.owner`} ]`;
  const isNew = sh`[ "$(cat ${`${note}.set`} 2>/dev/null)" != ${owner} ]`;
  return isIdle ? sh`{ ${isNew} || { look ${place.path}; [ "$owner" != ${owner} ]; }; }` : isNew;
}

/** The same for its mode. */
export function changesMode(all: Rules, place: Place): Script {
  const { mode } = all.rules.find(({ path }) => path === place.path) ?? {};
  return mode === undefined
    ? sh`[ -e ${`${noteOf(all.directory, place)}.mode`} ]`
    : sh`{ look ${place.path}; [ "\${mode#0}" != ${parseInt(mode, 8).toString(8)} ]; }`;
}
