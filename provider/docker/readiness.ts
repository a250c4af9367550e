// Readiness as the host itself judges it, so that it holds at boot, when Berth is not there.
import { z } from "zod";
import { sh, type Script } from "../host/script";
import { definePassesHealthcheck } from "./healthcheck";

export const readyShape = {
  port: z
    .int()
    .min(1, "must be from 1 to 65535.")
    .max(65535, "must be from 1 to 65535.")
    .optional()
    .describe("The container's own TCP port, which must listen."),
  path: z
    .string()
    .regex(/^\/[\x21-\x7e]*$/, 'is not a path. Write it like "/health", with spaces and the like percent-encoded.')
    .optional()
    .describe("A GET of this path on that port must answer 2xx or 3xx."),
};

export type Ready = z.output<z.ZodObject<typeof readyShape>>;

export const PATH_NEEDS_PORT = {
  path: ["port"],
  message: "is missing, though path is given. Give the container's port.",
};

export function hasPortForPath({ port, path }: Ready): boolean {
  return path === undefined || port !== undefined;
}

export function readyWords({ port, path }: Ready = {}): string[] {
  return [String(port ?? ""), path ?? ""];
}

/** `.Id` makes Docker read the JSON as a map, in which only `index` may look for a key that is missing. */
const FORMAT =
  '{{.Id}} {{.State.Status}} {{.State.ExitCode}} {{.State.Pid}} {{with index .State "Health"}}{{.Status}}{{else}}none{{end}} ' +
  "{{.HostConfig.NetworkMode}} {{range .NetworkSettings.Networks}}{{.IPAddress}} {{end}}";

/** As /proc writes 127.0.0.0/8, ::1 and the first as IPv6. */
const LOOPBACK = ": (......7F|0{24}01000000|0{16}FFFF0000......7F):";

/** Prints an empty line once it is connected, and then the status line. */
const GET = String.raw`exec 3<>"/dev/tcp/$0/$1" && echo && printf 'GET %s HTTP/1.0\r\nHost: localhost\r\n\r\n' "$2" >&3 && read -r -t 5 line <&3 && echo "$line"`;

const UNREACHABLE =
  "has a readiness path that this host cannot request: it has no route to the container, whose image has neither bash nor wget. " +
  "Give just the port, or a healthcheck.";

/**
 * Defines `request ID PID NETWORK_MODE ADDRESS…`, which prints ready or starting for `$port` and `$path`.
 * A host has no route to a container on macvlan, ipvlan or an overlay, nor under rootless Docker or Docker Desktop.
 * So the first of these that connects counts: the container's network namespace, its addresses, its published port,
 * and a program in its image.
 */
const defineRequest = sh`
judge_answer() {
  answer=$(code=0; "$@" 2>&1 || code=$?; echo "=$code")
  case $answer in
    "
"* | *HTTP/1.?" "*) ;;
    *) return 0 ;;
  esac
  case \${answer#*HTTP/1.? } in [23]*) echo ready ;; *) echo starting ;; esac
  exit 0
}
request() {
  id=$1 pid=$2 mode=$3
  shift 3
  own=\${1:-127.0.0.1}
  [ "$mode" != host ] || set -- 127.0.0.1
  if grep -qs "$id" "/proc/$pid/cgroup"; then
    [ "$(id -u)" = 0 ] && as= || as="--user --preserve-credentials"
    judge_answer timeout 5 nsenter --target "$pid" $as --net bash -c ${GET} "$own" "$port" "$path"
  fi
  for address; do judge_answer timeout 5 bash -c ${GET} "$address" "$port" "$path"; done
  published=$(docker port "$id" "$port/tcp" 2>/dev/null | sed -e 's/^0[.]0[.]0[.]0:/127.0.0.1:/' -e 's/[][]//g' -e 's/^:::/::1:/' -e q)
  [ -z "$published" ] || judge_answer bash -c ${GET} "\${published%:*}" "\${published##*:}" "$path"
  judge_answer docker exec "$probed" bash -c ${GET} "$own" "$port" "$path"
  lacks=\${answer##*=}
  judge_answer docker exec "$probed" wget -q -S -T 5 -Y off -O /dev/null --header "Host: localhost" "http://$own:$port$path"
  case $lacks/\${answer##*=} in 12[67]/12[67]) ;; *) echo starting; exit 0 ;; esac
  # Where there is a route, the port has only closed again.
  drivers=$(docker network inspect --format '{{.Driver}}' $(docker container inspect --format '{{range .NetworkSettings.Networks}}{{.NetworkID}} {{end}}' -- "$id") 2>/dev/null || echo bridge)
  case $(docker info --format '{{.SecurityOptions}} {{.OperatingSystem}}' 2>/dev/null)/$drivers in
    *rootless* | *"Docker Desktop"*) ;;
    */*bridge* | */*host*) echo starting; exit 0 ;;
  esac
  echo "$(docker container inspect --format '{{slice .Name 1}}' -- "$probed")" ${UNREACHABLE} >&2
  echo unreachable; exit 1
}`;

/**
 * Defines `probe CONTAINER PORT PATH`, which prints ready, starting, unhealthy, missing or `exited CODE`.
 * Where the path cannot be requested in any way, it prints unreachable, says why on standard error, and fails.
 * A port is looked up among the listening sockets: that needs no tool in the image, and Docker's proxy cannot fake it.
 */
export const defineProbe: Script = sh`
${definePassesHealthcheck}
probe() (
  ${defineRequest}
  port=$2 path=$3
  found=$(docker container inspect --format ${FORMAT} -- "$1" 2>/dev/null) || { echo missing; exit; }
  set -- $found
  case $2/$5 in
    exited/* | dead/*) echo "exited $3"; exit ;;
    running/unhealthy) echo unhealthy; exit ;;
    running/none | running/healthy) ;;
    running/starting) passes_healthcheck "$1" || { echo starting; exit; } ;;
    *) echo starting; exit ;;
  esac
  if [ -n "$port" ]; then
    if grep -qs "$1" "/proc/$4/cgroup"; then sockets=$(cat "/proc/$4/net/tcp" "/proc/$4/net/tcp6" 2>/dev/null || :)
    else sockets=$(docker exec "$1" cat /proc/net/tcp /proc/net/tcp6 2>/dev/null || :)
    fi
    [ "$6" = host ] || sockets=$(echo "$sockets" | grep -Ev ${LOOPBACK} || :)
    echo "$sockets" | grep -Eq ": [0-9A-F]+:$(printf %04X "$port") [0-9A-F:]+ 0A " || { echo starting; exit; }
  fi
  if [ -n "$path" ]; then
    probed=$1
    case $6 in container:*) set -- $(docker container inspect --format ${FORMAT} -- "\${6#container:}") ;; esac
    request "$1" "$4" "$6" $(shift 6; printf '%s\\n' "$@" | grep '^[0-9]')
  fi
  echo ready
)`;

export function assertCanProbe(checks: readonly (Ready | undefined)[]): Script {
  if (!checks.some((check) => check?.path !== undefined)) return sh`:`;
  return sh`command -v bash >/dev/null || { echo "A readiness path needs bash on the host. Install it, or give just the port." >&2; exit 1; }`;
}
