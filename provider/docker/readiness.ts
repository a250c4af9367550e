// Readiness as the host itself judges it, so that it holds at boot, when Berth is not there.
import { z } from "zod";
import { sh, type Script } from "../host/script";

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

const GET = String.raw`exec 3<>"/dev/tcp/$0/$1" && printf 'GET %s HTTP/1.0\r\nHost: localhost\r\n\r\n' "$2" >&3 && read -r _ status _ <&3 && [[ $status = [23]* ]]`;

/**
 * Defines `probe CONTAINER PORT PATH`, which prints ready, starting, unhealthy, missing or `exited CODE`.
 * A port is looked up among the listening sockets: that needs no tool in the image, and Docker's proxy cannot fake it.
 */
export const defineProbe: Script = sh`
probe() (
  port=$2 path=$3
  found=$(docker container inspect --format ${FORMAT} -- "$1" 2>/dev/null) || { echo missing; exit; }
  set -- $found
  case $2/$5 in
    exited/* | dead/*) echo "exited $3"; exit ;;
    running/unhealthy) echo unhealthy; exit ;;
    running/none | running/healthy) ;;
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
    case $6 in container:*) set -- $(docker container inspect --format ${FORMAT} -- "\${6#container:}") ;; esac
    case \${7:-} in [0-9]*) address=$7 ;; *) address=127.0.0.1 ;; esac
    timeout 5 bash -c ${GET} "$address" "$port" "$path" 2>/dev/null || { echo starting; exit; }
  fi
  echo ready
)`;

export function assertCanProbe(checks: readonly (Ready | undefined)[]): Script {
  if (!checks.some((check) => check?.path !== undefined)) return sh`:`;
  return sh`command -v bash >/dev/null || { echo "A readiness path needs bash on the host. Install it, or give just the port." >&2; exit 1; }`;
}
