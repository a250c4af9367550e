// Docker's own API on a manager. Its client has no one command for a stack's tasks, and none that sets a whole spec.
import { asProperties, parseJson } from "../common/json";
import { pause, type Step } from "../common/step";
import type { Host } from "../host/host";
import { sequence, sh, withScratch, type Script } from "../host/script";

/** What a manager says while another is being elected, or when Swarm has just written to the same service. */
const PASSING = "out of sequence|a leader|DeadlineExceeded|Unavailable";
const MOST_TRIES = 15;

/**
 * Defines `api METHOD PATH [BODY]`, `again COMMAND…` for a change that may meet a passing refusal, and `put NAME SPEC`.
 * A pipe that is open both ways never ends, which the daemon would take for a cancel.
 */
export const DEFINE_API = sh`
  ${withScratch}
  mkfifo "$scratch/request"
  api() {
    printf '%s %s HTTP/1.0\\r\\nContent-Type: application/json\\r\\nContent-Length: %s\\r\\n\\r\\n%s' \\
      "$1" "$2" $(printf %s "\${3-}" | wc -c) "\${3-}" >"$scratch/request" &
    docker system dial-stdio <>"$scratch/request"
  }
  again() {
    tries=0
    until said=$("$@" 2>&1); do
      [ $((tries += 1)) -lt ${MOST_TRIES} ] && printf %s "$said" | grep -Eq ${PASSING} || { printf '%s\\n' "$said" >&2; return 1; }
      sleep 1
    done
  }
  put() {
    version=$(docker service inspect --format '{{.Version.Index}}' -- "$1" 2>/dev/null) && path="$1/update?version=$version" || path=create
    answer=$(api POST "/services/$path" "$2") || return
    case $answer in HTTP/1.?" 20"*) ;; *) printf '%s\\n' "$answer" | tail -n 1; return 1 ;; esac
  }`;

/** Needs `DEFINE_API`. */
export function putSpec(spec: { readonly Name: string }): Script {
  return sh`again put ${spec.Name} ${JSON.stringify(spec)}`;
}

export function filtered(path: string, filters: Record<string, string[]>): string {
  return `${path}?filters=${encodeURIComponent(JSON.stringify(filters))}`;
}

function remedyFor(message: string): string {
  if (message.includes("not a swarm manager")) {
    return "\nhost: name a manager of the swarm, or run `docker swarm init` there.";
  }
  return message.includes("a leader") ? "\nBring more than half of the managers back." : "";
}

/** Gets each path, in one round trip. */
export async function read(host: Host, paths: readonly string[], step: Step): Promise<unknown[]> {
  const script = sequence([DEFINE_API, ...paths.map((path) => sh`api GET ${path}; printf '\\0'`)]);
  for (let tries = 1; ; tries++) {
    const answers = (await host.run("read the swarm", script, step)).split("\0").slice(0, -1);
    const bodyOf = (answer: string): string => answer.replace(/^.*?\r\n\r\n/s, "");
    const refused = answers.find((answer) => !/^HTTP\/1\.. 200/.test(answer));
    if (refused === undefined) return answers.map((answer) => JSON.parse(bodyOf(answer)) as unknown);
    const { message } = asProperties(parseJson(bodyOf(refused)));
    const said = typeof message === "string" ? message : bodyOf(refused) || "Docker gave no answer.";
    if (tries === MOST_TRIES || !new RegExp(PASSING).test(said)) {
      throw new Error(`Cannot read the swarm on ${host.name}: ${said}${remedyFor(said)}`);
    }
    await pause(1000, step.signal);
  }
}
