// The script that starts and stops a stack when Berth is not there. It builds nothing, and pulls nothing.
import { readyWords } from "../../docker/readiness";
import { sequence, sh, type Script } from "../../host/script";
import { START_SECONDS } from "../../systemd/schema";
import { PROJECT_LABEL } from "../containers";
import { hasStartHooks } from "../hooks";
import { isAwaited, replicasOf, wavesOf, type Model } from "../model";
import { awaitedOf, defineLookups, defineUp } from "../unattended";

function descendantsOf(model: Model, name: string): string[] {
  const found = new Set([name]);
  for (const other of wavesOf(model).flat()) {
    if (Object.keys(model.services[other]?.depends_on ?? {}).some((dependency) => found.has(dependency))) {
      found.add(other);
    }
  }
  return [...found].slice(1);
}

/** Each service has a process of its own, so that one which does not come up holds back only its dependants. */
function bringUp(model: Model, name: string, isCompleted: boolean): Script {
  const service = model.services[name];
  if (!service || isCompleted || replicasOf(service) === 0) {
    return sh`: >"$marks"/${`${name}.started`}; : >"$marks"/${`${name}.ready`}`;
  }
  const waits = Object.entries(service.depends_on ?? {})
    .filter(([other]) => model.services[other])
    .map(
      ([other, { condition }]) =>
        sh`await_mark ${other} ${isAwaited(model, other, condition) ? "ready" : "started"} &&`,
    );
  return sh`
    { ${waits} launch ${name} ${hasStartHooks(service) ? ["with-hooks"] : []} && await_ready ${name} ${readyWords(model.ready?.[name])} ${String(model.jobs.includes(name))} ||
      : >"$marks"/${`${name}.failed`}; } &`;
}

function start(model: Model, completed: readonly string[]): Script {
  const names = wavesOf(model).flat();
  const holdBack = awaitedOf(model)
    .filter((name) => !completed.includes(name))
    .map(
      (name) =>
        sh`is_noted ${name} && [ "$(state_of ${name} ${readyWords(model.ready?.[name])})" = ready ] || halt ${descendantsOf(model, name)}`,
    );
  return sh`
    seconds=${model.boot?.startTimeoutSeconds ?? START_SECONDS}
    deadline=$(($(date +%s) + seconds))
    until docker info >/dev/null 2>&1; do in_time || { echo "Docker does not answer." >&2; return 1; }; sleep 1; done
    marks=$(mktemp -d) || return
    # After a power cut Docker itself starts what has a restart policy, in no order. Those starts are not noted.
    ${sequence(holdBack)}
    ${sequence(names.map((name) => bringUp(model, name, completed.includes(name))))}
    wait
    note
    failed=$(cd "$marks" && ls | sed -n 's/[.]failed$//p')
    rm -rf "$marks"
    [ -z "$failed" ] || { echo Not ready: $failed >&2; return 1; }`;
}

/** `completed` are the jobs that have run. They are not run again. */
export function bootScript(
  model: Model,
  images: Record<string, string>,
  completed: readonly string[],
  directory: string,
): string {
  const project = `label=${PROJECT_LABEL}=${model.projectName}`;
  const script = sh`# Written by Berth. Usage: sh boot.sh start | stop | reload | status | follow
cd ${directory} || exit
PATH=$PATH:/usr/local/bin:/usr/bin:/bin
${defineLookups(model)}
halt() { ids=$(for service do ids_of "$service"; done); [ -z "$ids" ] || docker stop $ids >/dev/null; }
start_times() { [ $# -eq 0 ] || docker container inspect --format '{{.State.StartedAt}}' "$@"; }
note() { start_times $(docker ps --quiet --filter ${project}) >boot.starts; }
is_noted() { for time in $(start_times $(ids_of "$1")); do grep -Fqsx "$time" boot.starts || return; done; }
${defineUp(model, images)}
launch() {
  ids=$(ids_of "$1")
  if [ "$command" = reload ] || [ -z "$ids" ]; then up "$1"
  # Only Compose runs hooks. One that fails now has passed in the release, and must not keep the service down.
  elif [ -n "\${2-}" ]; then up "$1" --no-recreate || docker start $ids >/dev/null
  else docker start $ids >/dev/null; fi && : >"$marks/$1.started"
}
await_mark() { until [ -e "$marks/$1.$2" ]; do [ ! -e "$marks/$1.failed" ] || return 1; sleep 0.2; done; }
await_ready() {
  while in_time; do
    state=$(state_of "$1" "$2" "$3")
    case $4/$state in
      false/ready | */"exited 0") : >"$marks/$1.ready"; return ;;
      */exited*) break ;;
    esac
    sleep 0.5
  done
  echo "$1: \${state:-not started}" >&2
  return 1
}
start() { ${start(model, completed)}
}
stop() {
  # Berth replaces the unit without disturbing the containers.
  [ ! -e keep-running ] || return 0
  ${sequence(
    wavesOf(model)
      .toReversed()
      .map((wave) => sh`halt ${wave}`),
  )}
}
show_log() {
  set -- $(docker container inspect --format '{{.Id}} {{.Name}} {{.State.FinishedAt}}' "$1" 2>/dev/null)
  [ $# -eq 3 ] || return 0
  # From its last end, as its first lines may be older than the start that Docker records.
  case $3 in 0001-*) since=0 ;; *) since=$3 ;; esac
  docker logs --follow --tail 1000 --since "$since" "$1" 2>&1 | while IFS= read -r line; do printf '%s | %s\\n' "\${2#/}" "$line"; done
}
follow() {
  since=$(date +%s.%N)
  for id in $(docker ps --quiet --filter ${project}); do show_log "$id" & done
  docker events --since "$since" --filter ${project} --filter type=container --filter event=start --format '{{.Actor.ID}}' |
    while read -r id; do show_log "$id" & done
  return 1
}
# The pause before the next try is here, and not in RestartSec, where a stop would leave the containers running.
pause_and_fail() { [ "$command" != start ] || [ -z "\${MAINPID:-}" ] || sleep 10; exit 1; }
command=$1
case $command in
  start | reload) trap 'rm -rf "$marks"; exit 0' TERM; start || pause_and_fail ;;
  stop) stop ;;
  note) note ;;
  stopped) [ "$SERVICE_RESULT" != success ] || stop ;;
  follow) follow ;;
  status) docker ps --filter ${project} --format '{{.Names}}: {{.Status}}' | grep . || { echo stopped; exit 3; } ;;
  *) exit 2 ;;
esac
`;
  return script.source;
}
