// Scripts for files on a host.
import { sh, type Script } from "./script";

/** A word for the folder in which Berth keeps, by default, what it knows of this user's stacks. */
export const STATE_ROOT = sh`"$(if [ "$(id -u)" = 0 ]; then echo /var/lib/berth; else printf %s "$HOME/.local/state/berth"; fi)"`;

export const SAME_FOLDER = "dataDirectory: is the same as directory, where Berth keeps its own files. Name another.";

/** Replaces a file in one step, so that a power cut leaves the old one or the new. */
export function putFile(path: string, text: string, mode: "600" | "644" | "755"): Script {
  return sh`
    path=${path}
    (umask 022; mkdir -p "\${path%/*}")
    (umask 077; printf %s ${text} >"$path.berth-new") || { rm -f "$path.berth-new"; echo "Cannot write $path. Is the disk full?" >&2; exit 1; }
    chmod ${mode} "$path.berth-new"
    sync "$path.berth-new" 2>/dev/null || :
    mv -f "$path.berth-new" "$path"`;
}

/** Runs the script in a subshell, while no other that names the folder runs. What outlives it must close descriptor 9. */
export function exclusively(folder: Script, script: Script): Script {
  return sh`(
    exec 9<${folder}; if command -v flock >/dev/null; then flock 9; fi
    ${script}
  )`;
}

/** Fails, naming the property, unless the folder could be written or made. */
export function assertWritable(property: string, folder: Script | string): Script {
  return sh`
    path=${folder}
    while [ ! -e "$path" ]; do path=\${path%/*}; path=\${path:-/}; done
    if [ ! -d "$path" ]; then printf '%s: %s is not a folder. Name another.\\n' ${property} "$path" >&2; exit 1; fi
    if [ ! -w "$path" ] || [ ! -x "$path" ]; then
      printf '%s: %s may not write in %s. Give the user access, name another folder, or set host.sudo.\\n' ${property} "$(id -un)" "$path" >&2
      exit 1
    fi`;
}

/** Removes what is stored under a digest but `kept`, and the folder once it is empty. Other names are not Berth's. */
export function removeOthers(folder: string, kept: readonly string[]): Script {
  return sh`
    for path in ${folder}/*; do
      name=\${path##*/}
      case ${` ${kept.join(" ")} `} in *" $name "*) continue ;; esac
      case \${#name}/$name in 8/incoming) rm -rf "$path" ;; 64/*[!0-9a-f]*) ;; 64/*) rm -rf "$path" ;; esac
    done
    rmdir ${folder} 2>/dev/null || :`;
}

/** For a folder with no record: fails if Berth would overwrite a file there. `sign` is one that only Berth writes. */
export function assertUnused(directory: string, names: readonly string[], sign: string): Script {
  return sh`
    for name in ${names}; do
      if [ -e ${directory}/"$name" ] && [ ! -e ${`${directory}/${sign}`} ]; then
        printf 'directory: Berth would overwrite %s. Name a folder of its own.\\n' ${directory}/"$name" >&2; exit 1
      fi
    done`;
}

/** Fails with the message if data is in one place, and the other has none. */
export function assertNotLeftBehind(from: string, to: string, message: string): Script {
  return sh`if [ -d ${from} ] && [ ! -e ${to} ]; then printf '%s\\n' ${message} >&2; exit 1; fi`;
}
