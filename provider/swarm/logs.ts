import type { Writable } from "node:stream";
import type { Step } from "../common/step";
import { labelLines } from "../common/text";
import type { Host } from "../host/host";
import { sequence, sh } from "../host/script";
import type { LiveService, Task } from "./cluster";

/** By task, as the logs of a whole service never end while one of its nodes is down. */
export async function logsOf(host: Host, tasks: readonly Task[], tail: number, step: Step): Promise<string[]> {
  const script = sequence(
    tasks.map(({ ID }) => sh`docker service logs --raw --tail ${tail} ${ID} 2>&1 | tr -d '\\0'; printf '\\0'`),
  );
  return (await host.run("read the logs", script, step)).split("\0").slice(0, -1);
}

/** The newest task of each replica that has had a container, on the nodes that answer. */
function lastTasksOf({ tasks }: LiveService): Task[] {
  const started = tasks.filter(
    ({ isLost, Status }) => !isLost && /^(starting|running|complete|failed)$/.test(Status.State),
  );
  return [...new Map(started.map((task) => [task.Slot ?? task.NodeID, task])).values()];
}

export async function labelledLogs(
  host: Host,
  services: readonly LiveService[],
  tail: number,
  step: Step,
): Promise<string> {
  const sources = services.flatMap((service) =>
    lastTasksOf(service).map((task, index) => ({ task, label: `${service.name}-${task.Slot ?? index + 1}` })),
  );
  const logs = await logsOf(
    host,
    sources.map(({ task }) => task),
    tail,
    step,
  );
  return sources.map(({ label }, index) => labelLines(label, logs[index] ?? "")).join("");
}

/** Also those of tasks that start later. It ends when `signal` aborts. */
export async function followLogs(
  host: Host,
  services: readonly LiveService[],
  { tail, output }: { readonly tail: number; readonly output: Writable },
  signal: AbortSignal,
): Promise<void> {
  // Docker prints `shop_web.1@node1    | text`.
  const followers = services.map(
    ({ ID, name }) => sh`
      docker service logs --follow --no-task-ids --tail ${tail} ${ID} 2>&1 | while IFS= read -r line; do
        replica=\${line%%@*}; printf '%s-%s | %s\\n' ${name} "\${replica##*.}" "\${line#*| }"
      done &`,
  );
  await host.run("follow the logs", sequence([...followers, sh`wait`]), { signal, output }).catch((error: unknown) => {
    if (!signal.aborted) throw error;
  });
}
