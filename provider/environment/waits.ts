// What a test may wait for, beyond the health that every start awaits.
import { messageOf } from "../common/errors";
import { poll, runStep, withStatus, type Step } from "../common/step";
import { labelOf, type Container } from "../compose/containers";
import { defineProbe, readyWords } from "../docker/readiness";
import type { Host } from "../host/host";
import { sh } from "../host/script";
import { probeHttp } from "../release/probes";
import { logsOf } from "../compose/logs";
import type { Wait } from "./schema";
import type { Services } from "./services";
import { addressOf } from "./variables";

type Condition = Exclude<Wait, string>;

const ATTEMPT = { seconds: 10 };

async function lacksLog(
  { host }: Services,
  container: Container,
  { log = "", times = 1 }: Condition,
  step: Step,
): Promise<string | undefined> {
  const pattern = typeof log === "string" ? undefined : new RegExp(log.regex, log.flags?.replace(/[gy]/g, ""));
  const [said = ""] = await logsOf(host, [container], "all", step);
  const count = said.split(/\r?\n/).filter((line) => pattern?.test(line) ?? line.includes(log as string)).length;
  return count >= times
    ? undefined
    : `a log line with ${pattern?.toString() ?? JSON.stringify(log)}${times > 1 ? ` (${count} of ${times})` : ""}`;
}

async function lacksAnswer(
  services: Services,
  container: Container,
  condition: Condition,
  local: Host,
  step: Step,
): Promise<string | undefined> {
  const { service, replica, NetworkSettings } = container;
  const published = services.findEndpoint(service, condition.port, { replica, protocol: "tcp" });
  const port = condition.port ?? published?.containerPort;
  if (port === undefined) throw new Error(`wait.${service}: the service publishes no port. Give port too.`);
  // A port that is not published is asked from the host.
  const [network] = Object.values(NetworkSettings.Networks ?? {}) as { IPAddress?: string }[];
  const address = addressOf(published ?? { host: network?.IPAddress || "127.0.0.1", port });
  const problem = await runStep(step, ATTEMPT, ({ signal }) =>
    probeHttp(new URL(`http://${address}${condition.http}`), condition, published ? local : services.host, signal),
  ).catch(messageOf);
  step.signal.throwIfAborted();
  return problem && `${condition.http} on port ${port} (${problem.replace(/\n.*/s, "")})`;
}

/** Gives what is still awaited, and throws if it cannot come any more. */
async function lacks(
  services: Services,
  container: Container,
  wait: Wait,
  local: Host,
  step: Step,
): Promise<string | undefined> {
  const { Status, ExitCode, Health } = container.State;
  const label = labelOf(container);
  const hasEnded = ["exited", "dead"].includes(Status);
  if (wait === "completion" && (!hasEnded || ExitCode === 0)) return hasEnded ? undefined : "its end";
  // A job's last words count.
  const missingLog =
    typeof wait === "object" && wait.log !== undefined && (await lacksLog(services, container, wait, step));
  if (missingLog === undefined) return undefined;
  if (hasEnded) throw new Error(`${label} exited with code ${ExitCode}${missingLog ? `, without ${missingLog}` : ""}`);
  if (missingLog) return missingLog;
  if (typeof wait === "string") {
    if (!Health) {
      throw new Error(`wait.${container.service}: the service has no healthcheck. Add one, or wait for a port.`);
    }
    return Health.Status === "healthy" ? undefined : "healthy";
  }
  if (wait.http !== undefined) return lacksAnswer(services, container, wait, local, step);
  const said = await services.host.run(
    "probe the port",
    sh`${defineProbe}\nprobe ${container.Id} ${readyWords(wait)}`,
    step,
  );
  return said.trim() === "ready" ? undefined : `port ${wait.port}`;
}

/** Waits until every replica of the service has met each of `waits`, in order. */
export function waitFor(
  services: Services,
  service: string,
  waits: readonly Wait[],
  local: Host,
  step: Step,
): Promise<void> {
  return withStatus(step.report, async (show) => {
    for (const wait of waits) {
      await poll(step, async () => {
        for (const container of await services.containersOf(service, undefined, step)) {
          const awaited = await lacks(services, container, wait, local, step);
          if (awaited === undefined) continue;
          show(`${labelOf(container)}: waiting for ${awaited}`);
          return `${labelOf(container)}: waiting for ${awaited}`;
        }
        return undefined;
      });
    }
  });
}
