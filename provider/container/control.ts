// The script behind a container's unit. It holds what anyone must not read in the unit, and what only the host knows.
import { defineProbe, readyWords } from "../docker/readiness";
import { sequence, sh, type Script } from "../host/script";
import { DEFAULT_NETWORK, envOf, mountsOf } from "./command";
import { mountWord, volumeFor } from "./mounts";
import { prepareMounts } from "./permissions";
import type { Revision } from "./record";
import type { ContainerModel } from "./schema";
import { unitNameOf } from "./unit";

const MOUNT_FLAG = /^(-v|--(volume|mount|tmpfs)(=|$))/;

/** The paths that the image declares as volumes, and that nothing else is mounted on. */
export function unmappedVolumes(model: ContainerModel, image: Revision["image"], directory: string): string[] {
  const tmpfs = Array.isArray(model.tmpfs)
    ? model.tmpfs.map((entry) => entry.replace(/:.*/s, ""))
    : Object.keys(model.tmpfs ?? {});
  const bare = (path: string): string => path.replace(/\/+$/, "");
  const taken = [
    ...mountsOf(model, directory).map(({ target }) => target),
    ...tmpfs,
    ...Object.keys({ ...model.configs }),
  ].map(bare);
  const extras = (model.extraArgs ?? []).filter(
    (word, index, all) => MOUNT_FLAG.test(word) || (MOUNT_FLAG.test(all[index - 1] ?? "") && !word.startsWith("-")),
  );
  const mentioned = extras.flatMap((word) => word.split(/[:,=]/)).map(bare);
  return (image?.volumes ?? []).map(bare).filter((path) => !taken.includes(path) && !mentioned.includes(path));
}

export function ensureNetwork({ network = DEFAULT_NETWORK }: ContainerModel): Script {
  if (/^(host|none|bridge|default|container:.*)$/.test(network)) return sh`:`;
  return sh`{ docker network inspect -- ${network} || docker network create -- ${network} || docker network inspect -- ${network}; } >/dev/null 2>&1`;
}

function run(model: ContainerModel, image: Revision["image"], directory: string): Script {
  const lenders = (model.volumesFrom ?? []).map((from) => from.replace(/:.*/, ""));
  const lent =
    lenders.length > 0
      ? sh`$(docker container inspect --format '{{range .Mounts}}{{println .Destination}}{{end}}' -- ${lenders})`
      : sh``;
  const volumes = unmappedVolumes(model, image, directory).map(
    (path) =>
      sh`echo "$lent" | grep -Fxq -e ${path} || set -- ${mountWord(volumeFor(model.name, path), path, [])} "$@"`,
  );
  const folders = mountsOf(model, directory)
    .map(({ source }) => source)
    .filter((source) => source.startsWith("/"));
  // systemd's limit counts all starts, and is meant for the failed ones.
  const forgive = model.restart?.includes(":") ? sh`systemctl reset-failed -- ${unitNameOf(model)}` : sh`:`;
  const zoneFiles = model.hostTimezone ? ["/etc/localtime", "/etc/timezone"] : [];
  const exports = envOf(model).exported.map(([name, value]) => sh`export ${`${name}=${value}`}`);
  return sh`
    shift 2
    image=${model.image} id=${image?.id ?? ""} place=options
    # The tag may have moved since the release.
    [ "$(docker image inspect --format '{{.Id}}' -- "$image" 2>/dev/null)" = "$id" ] || image=$id
    for word do
      shift
      reveal
      case $place/$word in
        options/--) place=image ;;
        image/*) place=arguments; [ "$word" != ${model.image} ] || word=$image ;;
      esac
      set -- "$@" "$word"
    done
    for file in ${zoneFiles}; do [ ! -f "$file" ] || set -- "--volume=$file:$file:ro" "$@"; done
    lent=${lent}
    ${sequence(volumes)}
    ${prepareMounts(model, image, directory)}
    for folder in ${folders}; do [ -e "$folder" ] || mkdir -p "$folder"; done
    stopping=
    trap 'stopping=yes' TERM
    (${sequence(exports)}
      exec docker run "$@") &
    child=$!
    [ -n "$stopping" ] || wait $child
    code=$?
    # However the container ends now, it was asked to. The same 137 without our stop may be the OOM killer.
    if [ -n "$stopping" ]; then
      while kill -0 $child 2>/dev/null; do docker stop -- "$name" >/dev/null 2>&1; sleep 0.1; done
      ${forgive}
      exit 0
    fi
    echo $code >exit-code
    exit $code`;
}

function awaitReady(model: ContainerModel): Script {
  return sh`
    trap 'exit 0' TERM
    while :; do
      case $(probe "$name" ${readyWords(model.ready)}) in
        ready) exit 0 ;;
        unreachable) exit 1 ;;
        unhealthy)
          echo "$name is unhealthy. Its healthcheck said:"
          docker container inspect --format '{{json .State.Health.Log}}' -- "$name" | sed 's/.*"Output":"//; s/\\(\\\\n\\)*"}]$//'
          exit 1 ;;
      esac
      if [ -s exit-code ]; then [ "$(cat exit-code)" = 0 ] && [ ${model.ready?.port ?? ""} = "" ]; exit; fi
      sleep 0.3
    done`;
}

export function controlScript(
  model: ContainerModel,
  image: Revision["image"],
  directory: string,
  hidden: ReadonlyMap<string, string>,
): string {
  const script = sh`# Written by Berth. The unit runs this at each start and stop.
cd ${directory} || exit
name=${model.name}
${defineProbe}
reveal() {
  case $word in
    ${[...hidden].map(([standIn, word]) => sh`${standIn}) word=${word} ;;\n`)}
  esac
}
case $1 in
  prepare)
    rm -f exit-code
    docker rm --force -- "$name" >/dev/null 2>&1
    ${ensureNetwork(model)} ;;
  docker) ${run(model, image, directory)} ;;
  ready) ${awaitReady(model)} ;;
  shell) word=$2; reveal; set --; cd /; eval "$word" ;;
  clean) docker rm --force -- "$name" >/dev/null 2>&1 ;;
esac
`;
  return script.source;
}
