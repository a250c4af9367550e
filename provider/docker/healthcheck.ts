// Docker first runs a healthcheck after one whole interval, which may be longer than a release can wait.
import { sh, type Script } from "../host/script";

/** The default interval. */
const DEFAULT_NANOSECONDS = 30e9;

export function hasLongInterval({ Interval = 0 }: { readonly Interval?: number } = {}): boolean {
  return Interval > DEFAULT_NANOSECONDS;
}

const TIMES = "{{with .Config.Healthcheck}}{{json .Interval}} {{json .Timeout}} {{index .Test 0}}{{end}}";
const WORDS = String.raw`{{range $index, $word := .Config.Healthcheck.Test}}{{if $index}}{{$word}}{{"\x00"}}{{end}}{{end}}`;

/**
 * Defines `passes_healthcheck CONTAINER`, which runs the container's own check as Docker would.
 * It fails without running it where Docker will do that soon enough.
 */
export const definePassesHealthcheck: Script = sh`
passes_healthcheck() (
  set -- "$1" $(docker container inspect --format ${TIMES} -- "$1" 2>/dev/null)
  [ "\${2:-0}" -gt ${DEFAULT_NANOSECONDS} ] || exit
  limit= shell=
  ! command -v timeout >/dev/null || limit="timeout $((($3 > 0 ? $3 : 30000000000) / 1000000000 + 1))"
  [ "$4" = CMD ] || shell="/bin/sh -c"
  # Docker ends its answer with a line break, which would be one more word.
  docker container inspect --format ${WORDS} -- "$1" | tr '\\n\\0' '\\0\\n' | sed '$d' | tr '\\n\\0' '\\0\\n' |
    xargs -0 $limit docker exec -- "$1" $shell >/dev/null 2>&1
)`;
