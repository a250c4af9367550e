// Scripts for files on a host.
import { sh, type Script } from "./script";

/** Replaces a file in one step, so that a power cut leaves the old one or the new. */
export function putFile(path: string, text: string, mode: "600" | "644" | "755"): Script {
  return sh`
    path=${path}
    (umask 022; mkdir -p "\${path%/*}")
    (umask 077; printf %s ${text} >"$path.berth-new")
    chmod ${mode} "$path.berth-new"
    sync "$path.berth-new" 2>/dev/null || :
    mv -f "$path.berth-new" "$path"`;
}

/** Fails, naming the property, unless the folder could be written or made. */
export function assertWritable(property: string, folder: string): Script {
  return sh`
    path=${folder}
    while [ ! -e "$path" ]; do path=\${path%/*}; path=\${path:-/}; done
    if [ ! -d "$path" ]; then printf '%s: %s is not a folder. Name another.\\n' ${property} "$path" >&2; exit 1; fi
    if [ ! -w "$path" ] || [ ! -x "$path" ]; then
      printf '%s: %s may not write in %s. Give the user access, name another folder, or set host.sudo.\\n' ${property} "$(id -un)" "$path" >&2
      exit 1
    fi`;
}

/** Removes all that the folder holds but `kept`, and the folder once it is empty. */
export function removeOthers(folder: string, kept: readonly string[]): Script {
  return sh`
    for path in ${folder}/*; do
      case ${` ${kept.join(" ")} `} in *" \${path##*/} "*) ;; *) rm -rf "$path" ;; esac
    done
    rmdir ${folder} 2>/dev/null || :`;
}
