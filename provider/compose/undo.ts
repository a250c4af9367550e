// What `Converger` does for a rollback, as a script that needs no deployer. The next `up` completes the record.
import { mapValues } from "../common/json";
import { readyWords } from "../docker/readiness";
import { sequence, sh, type Script } from "../host/script";
import type { Undo } from "../hosted/warden";
import { backendsOf, startOf, type KnownAddresses } from "./addresses";
import { pauseScript, unitsOf } from "./boot";
import { bootScript } from "./boot/script";
import { FINGERPRINT_LABEL, HALF_REMOVED, PROJECT_LABEL, type Container } from "./containers";
import { hasStartHooks } from "./hooks";
import { jobsAwaitedBy, waitsOnWayBack } from "./jobs";
import { anchorsOf, redefined, replicasOf, wavesOf, type Model } from "./model";
import { standsAlone } from "./plan";
import { completedOf, fingerprintLabelOf, fingerprintOf, labelled, type Revision } from "./record";
import { render } from "./render";
import type { Site } from "./site";
import { awaitedOf, defineLookups, defineUp } from "./unattended";

/** The project before the upgrade. */
export interface Before {
  readonly containers: readonly Container[];
  readonly known?: KnownAddresses;
}

const DOCKER_SECONDS = 60;
/** For all dependencies together. Then their dependants are started anyway. */
const AWAIT_SECONDS = 300;
const WELL = ["healthy", "starting", "none"].map((health) => `--filter=health=${health}`);
const ROW = '{{.ID}}/{{.Label "com.docker.compose.service"}}';

/** `$good` and `$bad` are rows of `id/service/name`. `restore SERVICE REPLICAS IS_JOB ANCHORS FOLLOWED HAS_HOOKS` is `planConvergence`. */
const FUNCTIONS = sh`
has() { case " $1 " in *" $2 "*) ;; *) return 1 ;; esac; }
has_any() { for word in $2; do has "$1" "$word" && return; done; return 1; }
ids_in() { for row in $1; do case $row in */$2/*) echo "\${row%%/*}" ;; esac; done; }
on() { verb=$1; shift; [ $# -eq 0 ] || docker $verb "$@" >/dev/null || failed=yes; }
bring_up() { up "$@" || { [ "$has_hooks" = true ] && up "$1" --no-recreate without-hooks; } || [ "$is_job" = true ] || failed=yes; }
restore() {
  kept=$(ids_in "$good" "$1") others=$(ids_in "$bad" "$1") count=0 is_job=$3 has_hooks=$6
  for _ in $kept; do count=$((count + 1)); done
  if [ "$2" -gt 0 ] && { has_any "$recreated" "$4" || { [ $count -lt "$2" ] && [ -n "$others" ]; }; }; then
    bring_up "$1" --force-recreate
    recreated="$recreated $1"
  elif [ $count -lt "$2" ]; then
    bring_up "$1" --no-recreate
    [ $count -gt 0 ] || recreated="$recreated $1"
  else
    on "rm --force" $others
    if [ "$is_job" = true ]; then ! has_any "$recreated" "$5" || bring_up "$1" --force-recreate
    else
      if has_any "$recreated" "$5" || has_any "$restarted" "$4" || has "$restarted" "$1"; then on stop $kept; restarted="$restarted $1"; fi
      if [ "$has_hooks" = true ] && [ "$2" -gt 0 ]; then bring_up "$1" --no-recreate; else on start $kept; fi
    fi
  fi
}
# hasStaleAddress: follow SERVICE BACKEND STARTS ADDRESSES
follow() {
  has "$recreated $restarted" "$2" || return 0
  now=$(docker container inspect --format '{{range .NetworkSettings.Networks}}{{.IPAddress}} {{end}}' $(ids_of "$2"))
  for id in $(ids_in "$good" "$1"); do
    has "$3" "$(docker container inspect --format '{{.State.StartedAt}}' "$id")" || restarted="$restarted $1"
  done
  for address in $4; do has "$(echo $now)" "$address" || restarted="$restarted $1"; done
}
allow() { deadline=$(($(date +%s) + $1)); }
await() {
  while in_time; do
    case $4/$(state_of "$1" "$2" "$3") in false/ready | */exited* | */missing | */unhealthy) return ;; esac
    sleep 1
  done
}
install() { [ "$undo/$1" -ef "$1" ] || ln -f "$undo/$1" "$1" || cp "$undo/$1" "$1" || exit; }`;

function listing({ projectName }: Site, format: string, options: readonly string[] = []): Script {
  return sh`docker ps --all ${options} --filter ${`label=${PROJECT_LABEL}=${projectName}`} --filter label=com.docker.compose.oneoff=False --format ${format}`;
}

/** A failure in there does not keep the services down. */
function tolerated(script: Script): Script {
  return sh`(set -e; ${script}\n) >&2; [ $? -eq 0 ] || failed=yes`;
}

/** Sorts the containers, stops those that are not the revision's, and clears its names and networks. */
function makeWay(site: Site, from: Model, to: Revision | undefined): Script {
  const services = Object.entries(to?.model.services ?? {});
  const networks = redefined(Object.values(from.networks), to?.model.networks ?? {});
  const approved = services
    .filter(([, service]) => !networks.some(([key]) => service.networks?.[key]))
    .flatMap(([name]) => {
      const fingerprint = to && fingerprintOf(to, name);
      return Object.entries(site.record.containers)
        .filter(([, each]) => each.fingerprint === fingerprint)
        .map(([id, { settings }]) => `${id.slice(0, 12)}/${name}${String(settings?.Name)}`);
    });
  const named = services.flatMap(([name, { container_name }]) => (container_name ? [`${name}/${container_name}`] : []));
  const labels = services
    .filter(
      ([name, service]) => to && standsAlone(to.model, name) && !networks.some(([key]) => service.networks?.[key]),
    )
    .map(([name, service]) => `${name}/${to ? fingerprintLabelOf(to, name, site.record) : ""}=${replicasOf(service)}`);
  const halfRemoved = HALF_REMOVED.map((status) => `--filter=status=${status}`);
  return sh`
dead=$(${listing(site, "{{.ID}}", halfRemoved)}) || exit
rows=$(${listing(site, `${ROW}/{{.Names}}`)}) || exit
running=$(${listing(site, `${ROW}/{{.Label "${FINGERPRINT_LABEL}"}}`, ["--filter=status=running", ...WELL])}) || exit
good= bad= recreated= restarted=
for row in $rows; do
  if has ${approved.join(" ")} "$row" && ! has_any "\${row%%/*}" "$dead"; then good="$good $row"; fi
done
# An earlier try, or the deployer's own rollback, may have brought some back. A replica too many has the same label.
is_restored() {
  [ ! -e "$undo/without-files" ] || return
  for wanted in ${labels}; do
    ! has_any "\${1%%/*}/\${wanted%=*}" "$running" || [ $(ids_in "$good" "\${wanted%%/*}" | wc -l) -ge "\${wanted#*=}" ] || return 0
  done
  return 1
}
for row in $rows; do
  has "$good" "$row" || if is_restored "$row"; then good="$good $row"; else bad="$bad $row"; fi
done
on stop $(ids_in "$bad" '*')
left=
for row in $bad; do
  id=\${row%%/*} name=\${row##*/}; service=\${row#*/}; service=\${service%/*}
  # One that Compose had half made is named after the container that it was to replace.
  case $rows in *"\${name%%_*}/$service/"*) [ \${#name} -le 13 ] || [ "\${name#????????????_}" = "$name" ] || service= ;; esac
  if ! has ${services.map(([name]) => name).join(" ")} "\${service:-/}"; then on "rm --force" "$id"; continue; fi
  left="$left $row"
  for claim in ${named}; do
    [ "\${claim#*/}" != "$name" ] || [ "\${claim%/*}" = "$service" ] || on rename "$id" "$name-was-$id"
  done
done
bad=$left
for network in ${networks.map(([, { name }]) => name)}; do
  for id in $(ids_in "$bad" '*'); do docker network disconnect --force -- "$network" "$id" 2>/dev/null; done
  docker network rm -- "$network" >/dev/null 2>&1
done`;
}

function restoreOne(model: Model, name: string, isJob: boolean, { containers, known }: Before): Script {
  const service = model.services[name];
  if (!service) return sh`:`;
  const starts = containers.filter((container) => container.service === name);
  const follows = backendsOf(model, name).map((backend) => {
    const addresses = starts.flatMap((container) => known?.[startOf(container)]?.[backend] ?? []);
    return sh`follow ${name} ${backend} ${starts.map(({ State }) => State.StartedAt).join(" ")} ${addresses.join(" ")} >&2`;
  });
  const followed = Object.entries(service.depends_on ?? {}).flatMap(([other, { restart }]) => (restart ? [other] : []));
  return sequence([
    ...follows,
    sh`restore ${name} ${replicasOf(service)} ${String(isJob)} ${anchorsOf(service).join(" ")} ${followed.join(" ")} ${String(hasStartHooks(service))} >&2`,
  ]);
}

function restoreAll(model: Model, completed: readonly string[], before: Before): Script {
  const isNeeded = (job: string): boolean =>
    Object.keys(model.services).some(
      (name) => jobsAwaitedBy(model, name).includes(job) && waitsOnWayBack(model, name, job),
    );
  const awaited = awaitedOf(model).filter((name) => !model.jobs.includes(name) || isNeeded(name));
  return sequence(
    wavesOf(model).flatMap((wave) => [
      ...wave.map((name) => restoreOne(model, name, completed.includes(name), before)),
      ...wave
        .filter((name) => awaited.includes(name))
        .map((name) => sh`await ${name} ${readyWords(model.ready?.[name])} ${String(model.jobs.includes(name))}`),
    ]),
  );
}

/** Prints the containers that it leaves, as `id/service`. `files` brings the mounted files back. */
export function undoOf(
  site: Site,
  from: Revision,
  to: Revision | undefined,
  files: Script | undefined,
  before: Before,
): Undo {
  const { layout, record } = site;
  const completed = to ? completedOf(record, to) : [];
  const tags = mapValues(to?.model.services ?? {}, ({ image }) => image);
  const rendered = to && render(labelled(to, record), { ...to.images, ...tags }, layout, record.salt);
  const units = unitsOf(site, from.model, to?.model);
  const texts = {
    ...(rendered && { "compose.yaml": rendered.composeFile, "secrets.sh": rendered.secretVariables }),
    // Whichever launcher the upgrade has left must not start the new revision again.
    ...((from.model.boot ?? to?.model.boot) && {
      "boot.sh": to ? bootScript(to.model, to.images, completed, layout.directory) : "",
    }),
  };
  const secrets = Object.entries(rendered?.secretFiles ?? {}).map(
    ([name, bytes]) =>
      sh`[ -f secrets/${name} ] || { mkdir -p secrets; printf %s ${bytes.toString("base64")} | base64 -d >"$undo/secret"; chmod 644 "$undo/secret"; mv "$undo/secret" secrets/${name}; }`,
  );
  const script = sh`${FUNCTIONS}
${defineLookups(from.model)}
${to ? defineUp(to.model, to.images) : sh`:`}
failed=
allow ${DOCKER_SECONDS}
until docker info >/dev/null; do in_time || exit; sleep 1; done
allow ${AWAIT_SECONDS}
${tolerated(sequence(units.map((name) => pauseScript(site, name))))}
${sequence(Object.keys(texts).map((name) => sh`install ${name}`))}
${makeWay(site, from.model, to)}
${tolerated(sequence([...secrets, files ?? sh`:`]))}
if [ -z "$failed" ]; then rm -f "$undo/without-files"; else touch "$undo/without-files"; fi
${to ? restoreAll(to.model, completed, before) : sh`:`}
${to?.model.boot ? sh`sh boot.sh note` : sh`:`}
for unit in ${unitsOf(site, to?.model)}; do systemctl start --no-block -- "$unit"; done >&2
[ -z "$failed" ] || exit 1
${listing(site, ROW, ["--no-trunc"])} || :`;
  return { script, files: texts, before: units };
}
