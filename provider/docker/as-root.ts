// File work that needs root, for a user who has only Docker: the host's own shell does it, in a container.
import { sh, type Script } from "../host/script";

/** Where Linux systems keep their programs. The image is empty, as a service's own may have no shell. */
const SYSTEM = [
  ...["/bin", "/sbin", "/lib", "/lib32", "/lib64", "/usr", "/etc/alternatives", "/etc/ld.so.cache"],
  ...["/nix/store", "/run/current-system/sw"],
];
const OPTIONS = [
  ...["--rm", "--interactive", "--pull=never", "--network=none", "--read-only", "--log-driver=none"],
  ...["--userns=host", "--security-opt=label=disable", "--security-opt=no-new-privileges", "--cap-drop=ALL"],
  ...["CHOWN", "DAC_OVERRIDE", "FOWNER", "FSETID"].map((name) => `--cap-add=${name}`),
  "--env=PATH=/usr/sbin:/usr/bin:/sbin:/bin:/run/current-system/sw/bin",
];

/** Runs `$work`, where it can write only beside the paths in `"$@"`. Docker reads a mount as CSV. */
const IN_CONTAINER = sh`
  bound=
  for path do
    shift
    above=\${path%/*}
    while [ -n "$above" ] && [ ! -d "$above" ]; do above=\${above%/*}; done
    # A data folder may be a link to another disk.
    [ -L "$path" ] && [ -d "$path" ] || [ -z "$above" ] || path=$above
    for folder in "\${above:-$path}" "$path"; do
      case $bound in *"//$folder//"*) continue ;; esac
      bound="$bound//$folder//" folder=$(printf %s "$folder" | sed 's/"/""/g')
      set -- "$@" "--mount=type=bind,\\"source=$folder\\",\\"target=$folder\\""
    done
  done
  for folder in ${SYSTEM}; do
    case $bound in *"//$folder//"*) ;; *) [ ! -e "$folder" ] || set -- "$@" "--volume=$folder:$folder:ro" ;; esac
  done
  image=$(head -c 1024 /dev/zero | docker import --message="Berth changes mounted files in this" -)
  trap 'docker image rm --force "$image" >/dev/null 2>&1 || :' EXIT
  trap 'exit 143' HUP INT PIPE TERM
  # In braces, so that none of it runs unless all of it has arrived.
  printf '{\\n%s\\n}' "$work" | docker run ${OPTIONS} "$@" "$image" /bin/sh -ec 'trap "exit 143" TERM; eval "$(cat)"'`;

/**
 * Runs a script that works on `paths` as root, unless the test `isNeeded` fails. It inherits nothing and cannot use
 * Docker. On a Mac, Docker's containers neither see the owners of files nor change them.
 */
export function asRoot(paths: Script, script: Script, isNeeded = sh`:`): Script {
  return sh`(
    work=${script.source}; set -- ${paths}
    if [ "$(id -u)" != 0 ] && [ "$(uname)" = Linux ] && { ${isNeeded}
    }; then ${IN_CONTAINER}
    else eval "$work"; fi
  )`;
}

/** As `rm -rf`, also for what a container has made its own. `paths` are words, and may be patterns. */
export function removePaths(paths: Script): Script {
  return sh`rm -rf ${paths} 2>/dev/null || ${asRoot(paths, sh`rm -rf ${paths}`)}`;
}
