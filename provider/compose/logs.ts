import type { Writable } from "node:stream";
import type { Step } from "../common/step";
import { labelLines } from "../common/text";
import { PROJECT_LABEL, type Container } from "./containers";
import type { Host } from "../host/host";
import { sequence, sh } from "../host/script";

const SERVICE = "com.docker.compose.service";
const REPLICA = "com.docker.compose.container-number";

/** Each container's standard output and error, in the order in which they were written. */
export async function logsOf(
  host: Host,
  containers: readonly Container[],
  tail: number | "all",
  step: Step,
  since: (container: Container) => string | undefined = () => undefined,
): Promise<string[]> {
  const script = sequence(
    containers.map(
      (each) =>
        sh`docker logs --tail ${tail} --since ${since(each) ?? "0"} ${each.Id} 2>&1 | tr -d '\\0'; printf '\\0'`,
    ),
  );
  return (await host.run("read the logs", script, step)).split("\0").slice(0, -1);
}

export async function labelledLogs(
  host: Host,
  containers: readonly Container[],
  tail: number | "all",
  step: Step,
): Promise<string> {
  const logs = await logsOf(host, containers, tail, step);
  return containers
    .map(({ service, replica }, index) => labelLines(`${service}-${replica}`, logs[index] ?? ""))
    .join("");
}

export interface Following {
  readonly projectName: string;
  /** None means all. */
  readonly services: readonly string[];
  /** How much to show of what the containers that are there now have said. */
  readonly tail: number | "all";
}

/** Follows all of a project's containers, also those that start later, in one command. It ends when `signal` aborts. */
export async function followLogs(
  host: Host,
  { projectName, services, tail }: Following,
  output: Writable,
  signal: AbortSignal,
): Promise<void> {
  const filters = [`--filter=label=${PROJECT_LABEL}=${projectName}`, "--filter=label=com.docker.compose.oneoff=False"];
  const attribute = (name: string): string => `{{index .Actor.Attributes "${name}"}}`;
  const script = sh`
    wanted=${services.length === 0 ? "" : ` ${services.join(" ")} `}
    since=$(date +%s)
    {
      docker ps --no-trunc --filter=status=running --filter=status=exited ${filters} --format ${`{{.ID}} {{.Label "${SERVICE}"}} {{.Label "${REPLICA}"}}`}
      docker events --since "$since" --filter=event=start ${filters} --format ${`{{.Actor.ID}} ${attribute(SERVICE)} ${attribute(REPLICA)} {{.TimeNano}}`}
    } | while read -r id service replica at; do
      case \${wanted:-" $service "} in *" $service "*) ;; *) continue ;; esac
      if [ -z "$at" ]; then from=--tail=${tail}
      else case \${seen-} in
        *"$id"*) [ "\${at%?????????}" -gt $((since + 1)) ] || continue; from=--since=\${at%?????????} ;;
        *) from=--tail=all ;;
      esac; fi
      seen="\${seen-} $id"
      docker logs --follow "$from" "$id" </dev/null 2>&1 | while IFS= read -r line || [ -n "$line" ]; do
        printf '%s-%s | %s\\n' "$service" "$replica" "$line"
      done &
    done`;
  await host.run("follow the logs", script, { signal, output }).catch((error: unknown) => {
    if (!signal.aborted) throw error;
  });
}
