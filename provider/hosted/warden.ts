// What undoes an upgrade whose deployer has gone, or could not roll it back: a script on the host, which lives only until the verdict.
import { lines } from "../common/text";
import { sequence, sh, type Script } from "../host/script";
import { installHook, removeHook } from "./boot-hook";
import { DEFINE_WATCH_RIVAL } from "./handover";
import { DEFINE_IS_FREE, HALT_SECONDS, lockName, READ_BOOT, tokenOf } from "./lock-scripts";

const FOLDER = "berth-undo-1";
const HOST_TOKEN = "host-";
const MOST_TRIES = 10;
const LONGEST_TRY_SECONDS = 900;
/** At boot they would be unset, and Docker's client might then speak to another daemon. */
const KEPT_VARIABLES = "PATH|HOME|XDG_RUNTIME_DIR|DOCKER_[A-Z_]*";

/** How to take a deployment back from any point of an upgrade. */
export interface Undo {
  /** Runs in the deployment's folder, with `$undo` the folder of `files`. It can be repeated. What it prints is kept. */
  readonly script: Script;
  readonly files?: Record<string, string>;
  /** Runs before the upgrade, in the same way. */
  readonly preparation?: Script;
  /** The units that must wait for it at boot. */
  readonly before: readonly string[];
}

export interface Ward {
  readonly id: string;
  readonly directory: string;
  readonly recordFile: string;
  readonly leaseSeconds: number;
}

/** What lies beside a record. */
export interface Traces {
  /** A deployer is at work, or has died at it. */
  readonly isLocked: boolean;
  /** The lock is the host's own. */
  readonly isUndoing: boolean;
  readonly hasUndo: boolean;
  /** By id: how far the host has come, and the lines that a complete script printed. */
  readonly undone: ReadonlyMap<string, { readonly isComplete: boolean; readonly printed: readonly string[] }>;
}

function wardenScript({ id, directory, recordFile, leaseSeconds }: Ward): string {
  return sh`# Written by Berth. Runs undo.sh if the upgrade has no verdict by the time that no one holds the lock.
cd ${directory} || exit
umask 077
undo=${`${FOLDER}.${id}`}
. "./$undo/environment"
${READ_BOOT}
own=${lockName(leaseSeconds, HOST_TOKEN + id)}
${DEFINE_IS_FREE}
${DEFINE_WATCH_RIVAL}
# The lock is moved, not made: the disk may be full.
take() {
  is_free || { watch_rival; return 1; }
  mkdir -p "$undo/lock" && touch "$undo/lock" && mv "$undo/lock" "$own" || return
  is_free || { give; return 1; }
}
give() { mv "$own" "$undo/lock" 2>/dev/null || rm -rf "$own"; }
run() {
  [ -e "$undo/begun" ] || mv "$undo/armed" "$undo/begun" || return
  [ "$evicted" != silent ] || sleep ${HALT_SECONDS}
  evicted= waited=0
  undo=$undo sh "$undo/undo.sh" >"$undo/printed" 2>"$undo/log" &
  child=$!
  while kill -0 $child 2>/dev/null; do
    touch -c "$own"; sleep 1
    [ $((waited += 1)) -lt ${LONGEST_TRY_SECONDS} ] || kill $child
  done
  wait $child && mv "$undo/begun" "$undo/done"
}
say() { logger -t berth -- "$PWD: $1" 2>/dev/null; }
unhook() { ${removeHook(directory)}
}
tries=0
while [ -d "$undo" ] && [ ! -e "$undo/done" ]; do
  pause=1
  if take; then
    if [ ! -d "$undo" ]; then give; exit
    elif ! grep -qsF ${`"undo":"${id}"`} ${recordFile}; then
      rm -rf "$undo"
      ls -d ${FOLDER}.* >/dev/null 2>&1 || unhook
    elif run; then unhook; say "undid an upgrade that was left unfinished"
    else pause=$((1 << (tries += 1))); say "could not undo an upgrade that was left unfinished: see $undo/log"
    fi
    give
  fi
  [ $tries -lt ${MOST_TRIES} ] && [ ! -e "$undo/done" ] || exit 0
  [ "\${1-}" != boot ] || { sh "$0" </dev/null >/dev/null 2>&1 & exit 0; }
  while [ -d "$undo" ] && [ $((pause -= 1)) -ge 0 ]; do sleep 1; done
done
`.source;
}

/** Leaves the script, and a warden that outlives the connection. It counts once the record has the id. */
export function arm(ward: Ward, { script, files, preparation, before }: Undo): Script {
  const folder = `${FOLDER}.${ward.id}`;
  const warden = `${ward.directory}/${folder}/warden.sh`;
  const texts = {
    ...files,
    "undo.sh": `${script.source}\n`,
    "warden.sh": wardenScript(ward),
    "lock/holder": "the host itself, which is undoing an upgrade that was left unfinished",
    printed: "",
    log: "",
    armed: "",
  };
  return sh`
    cd ${ward.directory}; umask 077; undo=${folder}
    trap 'rm -rf "$undo"' EXIT
    mkdir -p "$undo/lock"
    ${sequence(Object.entries(texts).map(([name, text]) => sh`printf %s ${text} >"$undo"/${name} || { echo "No space left on device" >&2; exit 1; }`))}
    export -p | grep -E ${`^export (${KEPT_VARIABLES})=`} >"$undo/environment"
    ${preparation ?? sh`:`}
    sync "$undo"/* "$undo" 2>/dev/null || :
    ${installHook(ward.directory, warden, before)}
    trap - EXIT
    # In a process group of its own, as this script's is killed with the connection.
    if command -v setsid >/dev/null; then setsid sh ${warden} </dev/null >/dev/null 2>&1 &
    else (set -m; nohup sh ${warden} </dev/null >/dev/null 2>&1 &)
    fi`;
}

/** Runs the script for each undo that waits in the folder, with `$undo` set as it is for that. */
export function forEachUndo(directory: string, script: Script): Script {
  return sh`for undo in ${directory}/${FOLDER}.*; do [ ! -d "$undo" ] || { ${script}; }; done`;
}

/** Each warden ends with its folder. */
export function disarm(directory: string): Script {
  return sh`${removeHook(directory)}; rm -rf ${directory}/${FOLDER}.*`;
}

export function printTraces(directory: Script | string): Script {
  return sh`
    for path in ${directory}/berth-lock-* ${directory}/${FOLDER}.*; do
      [ -d "$path" ] || continue
      if [ -e "$path/done" ]; then echo "\${path##*/}" done $(cat "$path/printed")
      elif [ -e "$path/begun" ]; then echo "\${path##*/}" begun
      else echo "\${path##*/}"
      fi
    done`;
}

export function parseTraces(text: string): Traces {
  const rows = lines(text).map((line) => line.split(" "));
  const undos = rows.filter(([name]) => name?.startsWith(FOLDER));
  return {
    isLocked: undos.length < rows.length,
    isUndoing: rows.some(([name = ""]) => tokenOf(name).startsWith(HOST_TOKEN)),
    hasUndo: undos.length > 0,
    undone: new Map(
      undos.flatMap(([name = "", state, ...printed]) =>
        state === undefined ? [] : [[name.slice(FOLDER.length + 1), { isComplete: state === "done", printed }]],
      ),
    ),
  };
}
