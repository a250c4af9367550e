// Shell functions for the scripts that a host runs when Berth is not there: at boot, and to undo an upgrade.
import { defineProbe } from "../docker/readiness";
import { sh, type Script } from "../host/script";
import { compose } from "./cli";
import { PROJECT_LABEL } from "./containers";
import { isAwaited, wavesOf, type Model } from "./model";

const UP = ["--progress=quiet", "--project-directory=.", "--file=-", "up", "--detach", "--no-deps", "--no-build"];

/** For sed. Compose ignores a key that starts with `x-`. */
const HIDE_HOOKS = 's|^      "pre_start"|"x-pre_start"|; s|^      "post_start"|"x-post_start"|';

/** The services whose readiness another waits for, in their order. */
export function awaitedOf(model: Model): string[] {
  const awaited = Object.values(model.services)
    .flatMap(({ depends_on = {} }) => Object.entries(depends_on))
    .flatMap(([name, { condition }]) => (isAwaited(model, name, condition) ? [name] : []));
  return wavesOf(model)
    .flat()
    .filter((name) => awaited.includes(name));
}

/** Defines `ids_of SERVICE`, `state_of SERVICE PORT PATH`, and `in_time`, which needs `$deadline`. */
export function defineLookups({ projectName }: Model): Script {
  return sh`${defineProbe}
ids_of() { docker ps --all --quiet --filter ${`label=${PROJECT_LABEL}=${projectName}`} --filter "label=com.docker.compose.service=$1" --filter label=com.docker.compose.oneoff=False; }
in_time() { [ "$(date +%s)" -lt "$deadline" ]; }
state_of() {
  state=missing
  for id in $(ids_of "$1"); do state=$(probe "$id" "$2" "$3"); [ "$state" = ready ] || break; done
  echo "$state"
}`;
}

/** Defines `up SERVICE [OPTION [without-hooks]]`, for the stack's folder. */
export function defineUp(model: Model, images: Record<string, string>): Script {
  return sh`up() (
  service=$1 option=\${2-} tag= id= hooks=
  [ -z "\${3-}" ] || hooks=${HIDE_HOOKS}
  case $service in
    ${Object.entries(model.services).map(([name, { image }]) => sh`${name}) tag=${image} id=${images[name] ?? image} ;;\n`)}
  esac
  # A tag that has moved since the release leads to an image that no check has seen.
  [ "$(docker image inspect --format '{{.Id}}' -- "$tag" 2>/dev/null)" != "$id" ] || id=$tag
  . ./secrets.sh
  sed -e "$hooks" -e "s|\\"image\\": \\"$tag\\"|\\"image\\": \\"$id\\"|" compose.yaml | { ${compose([...UP, sh`$option`, "--", sh`"$service"`])}; }
)`;
}
