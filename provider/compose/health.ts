import type { Container } from "./containers";
import type { Service } from "./model";

export interface Verdict {
  readonly state: "ready" | "waiting" | "failed";
  readonly reason: string;
}

export interface Expectation {
  readonly service: Service;
  /** It must run to its end. */
  readonly isJob: boolean;
  /** This release started it. One that it left alone is given time to get over the others' restart. */
  readonly isTouched: boolean;
  /** It has stayed up for a whole watch since it last started. */
  readonly isWatched: boolean;
  /** Its healthcheck has passed, though Docker has yet to run it. */
  readonly hasPassedCheck?: boolean;
}

const READY: Verdict = { state: "ready", reason: "ready" };
const waiting = (reason: string): Verdict => ({ state: "waiting", reason });
const failed = (reason: string): Verdict => ({ state: "failed", reason });

/** A service that is to be restarted, publishes a port or has a healthcheck is a server, however it exits. */
export function mayBeJob(container: Container, service: Service): boolean {
  const restarts = ["always", "unless-stopped"].includes(container.HostConfig.RestartPolicy.Name);
  const isChecked =
    service.healthcheck !== undefined && !service.healthcheck.disable && service.healthcheck.test?.[0] !== "NONE";
  return !restarts && !isChecked && service.ports === undefined;
}

export function judge(container: Container, expectation: Expectation): Verdict {
  const { service, isJob, isTouched, isWatched, hasPassedCheck } = expectation;
  const { Status, ExitCode, OOMKilled, Health } = container.State;
  const exit = `exited with code ${ExitCode}${OOMKilled ? " (out of memory)" : ""}`;
  if (Status === "exited") return ExitCode === 0 && (isJob || mayBeJob(container, service)) ? READY : failed(exit);
  if (Status === "restarting") {
    return isTouched ? failed(`${exit}, and is being restarted`) : waiting("waiting for it to stay up");
  }
  if (Status !== "running") return failed(`is ${Status}, not running`);
  if (isTouched && container.RestartCount > 0) return failed("crashed, and was restarted");
  if (isJob) return waiting("waiting for the job to end");
  if (Health?.Status === "unhealthy" && isTouched) return failed("is unhealthy");
  if (Health?.Status === "starting" && hasPassedCheck) return READY;
  if (Health && Health.Status !== "none") return Health.Status === "healthy" ? READY : waiting("waiting for healthy");
  // One that has been restarted before may be between two crashes.
  return isWatched || (!isTouched && container.RestartCount === 0) ? READY : waiting("watching that it stays up");
}
