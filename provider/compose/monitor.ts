import { poll, withStatus, type Step } from "../common/step";
import { abridged, lines, section } from "../common/text";
import { describeFailedJob } from "../common/way-back";
import { definePassesHealthcheck, hasLongInterval } from "../docker/healthcheck";
import { defineProbe, readyWords, type Ready } from "../docker/readiness";
import { sequence, sh } from "../host/script";
import { startOf } from "./addresses";
import { idsOf, labelOf, type Container } from "./containers";
import { judge, mayBeJob, type Verdict } from "./health";
import { logsOf } from "./logs";
import { replicasOf, type Model } from "./model";
import type { Site } from "./site";

const LOG_LINES = 20;
const MOST_DIAGNOSED = 5;
/** How long a job that may fail is waited for, at most. */
const JOB_MILLISECONDS = 60_000;
const CHECK_MILLISECONDS = 2000;

export interface Finding extends Verdict {
  readonly service: string;
  readonly label: string;
  readonly container?: Container;
}

export interface Scope {
  readonly watchSeconds: number;
  readonly changing: Iterable<string>;
  /** The containers as they were before the release. */
  readonly before: readonly Container[];
  /** Those that it does not start. */
  readonly undisturbed: readonly Container[];
  /** Those that are no part of the revision, and serve only until it does. */
  readonly outgoing: readonly Container[];
  readonly allowedToFail: readonly string[];
}

function summary(findings: readonly Finding[], separator: string): string {
  return abridged(findings.map(({ label, reason }) => `${label}${separator}${reason}`));
}

/** Follows the containers of one upgrade or rollback until they are healthy. */
export class Monitor {
  /** The last look at the project. */
  containers: Container[] = [];
  /** At that look: the services that had failed, and the jobs that had where they may. */
  failing: string[] = [];
  failedJobs: Finding[] = [];
  private readonly firstSeen = new Map<string, number>();
  /** The starts whose port in `startOrder` has answered. */
  private readonly answering = new Set<string>();
  /** The starts whose healthcheck Berth has run: when it last did, or that it has passed. */
  private readonly checked = new Map<string, number | "passed">();
  /** Those that this release has not reached yet, and so must not judge. */
  private readonly unreached: Set<string>;
  private suspects = new Set<string>();

  private readonly undisturbed: Map<string, string>;
  private readonly outgoing: Set<string>;
  private jobsEndBy?: number;

  constructor(
    private readonly site: Site,
    private readonly model: Model,
    private readonly scope: Scope,
  ) {
    this.unreached = new Set(scope.changing);
    this.undisturbed = new Map(scope.undisturbed.map(({ Id, service }) => [Id, service]));
    this.outgoing = new Set(idsOf(scope.outgoing));
  }

  /** Notes that the release has acted on these services. `restarted` are those of which it has left no container alone. */
  reached(services: readonly string[], restarted: readonly string[] = []): void {
    for (const name of services) this.unreached.delete(name);
    for (const [id, service] of this.undisturbed) if (restarted.includes(service)) this.undisturbed.delete(id);
  }

  private isTouched(container: Container): boolean {
    return !this.undisturbed.has(container.Id) && !this.unreached.has(container.service);
  }

  private async runHealthchecks(step: Step): Promise<void> {
    const due = this.containers.filter((each) => {
      const last = this.checked.get(startOf(each)) ?? -Infinity;
      const isAwaited = each.State.Health?.Status === "starting" && !this.unreached.has(each.service);
      return (
        isAwaited &&
        hasLongInterval(each.Config.Healthcheck) &&
        last !== "passed" &&
        performance.now() - last > CHECK_MILLISECONDS
      );
    });
    if (due.length === 0) return;
    const script = sequence([
      definePassesHealthcheck,
      ...due.map(({ Id }) => sh`! passes_healthcheck ${Id} || echo ${Id}`),
    ]);
    const passed = lines(await this.site.host.run("run the healthchecks", script, step));
    for (const each of due) this.checked.set(startOf(each), passed.includes(each.Id) ? "passed" : performance.now());
  }

  private async probe(step: Step): Promise<void> {
    const readyOf = ({ service }: Container): Ready | undefined =>
      this.unreached.has(service) ? undefined : this.model.ready?.[service];
    const due = this.containers.filter(
      (each) => readyOf(each)?.port !== undefined && !this.answering.has(startOf(each)),
    );
    if (due.length === 0) return;
    const script = sequence([defineProbe, ...due.map((each) => sh`probe ${each.Id} ${readyWords(readyOf(each))}`)]);
    const answers = lines(await this.site.host.run("probe the ports", script, step));
    for (const [index, container] of due.entries()) {
      if (answers[index] === "ready") this.answering.add(startOf(container));
    }
  }

  /** Whether it is a job that may fail, and that has failed or has had its time. */
  private isExcused({ service, container, state }: Finding, { endsAt = Infinity }: Step): boolean {
    const definition = this.model.services[service];
    if (state === "ready" || !definition || !this.scope.allowedToFail.includes(service)) return false;
    if (!this.model.jobs.includes(service)) return state === "failed" && !!container && mayBeJob(container, definition);
    if (state === "failed" || !container || !this.isTouched(container)) return true;
    const now = performance.now();
    this.jobsEndBy ??= now + Math.min(JOB_MILLISECONDS, (endsAt - now) / 2);
    return now >= this.jobsEndBy;
  }

  private async look(step: Step): Promise<Finding[]> {
    const findings = await this.judgeAll(step);
    this.failedJobs = findings.filter((finding) => this.isExcused(finding, step));
    return findings.filter((finding) => !this.failedJobs.includes(finding));
  }

  private async judgeAll(step: Step): Promise<Finding[]> {
    const askedAt = performance.now();
    this.containers = (await this.site.containers(step)).filter(({ Id }) => !this.outgoing.has(Id));
    await this.probe(step);
    await this.runHealthchecks(step);
    return Object.entries(this.model.services).flatMap(([name, service]): Finding[] => {
      if (this.unreached.has(name)) return [];
      const own = this.containers.filter((container) => container.service === name);
      if (own.length < replicasOf(service)) {
        return [{ service: name, label: name, state: "failed", reason: "has lost a container" }];
      }
      return own.map((container) => {
        const start = startOf(container);
        const firstSeen = this.firstSeen.get(start) ?? performance.now();
        this.firstSeen.set(start, firstSeen);
        const isWatched = Math.max(askedAt - firstSeen, 0) >= this.scope.watchSeconds * 1000;
        const expectation = {
          service,
          isJob: this.model.jobs.includes(name),
          isTouched: this.isTouched(container),
          isWatched,
          hasPassedCheck: this.checked.get(start) === "passed",
        };
        const port = this.model.ready?.[name]?.port;
        const verdict = judge(container, { ...expectation, isWatched: isWatched || port !== undefined });
        const isClosed = port !== undefined && verdict.state === "ready" && !this.answering.has(start);
        const closed: Verdict = { state: "waiting", reason: `waiting for port ${port}` };
        return { service: name, label: labelOf(container), container, ...(isClosed ? closed : verdict) };
      });
    });
  }

  private blame(findings: readonly Finding[]): void {
    this.suspects = new Set(findings.flatMap(({ container }) => container?.Id ?? []));
  }

  /** Throws if any container has failed. */
  async check(step: Step): Promise<Finding[]> {
    const findings = await this.look(step);
    const failures = findings.filter(({ state }) => state === "failed");
    this.failing = [...new Set(failures.map(({ service }) => service))];
    this.blame(failures);
    if (failures.length > 0) throw new Error(summary(failures, " "));
    return findings;
  }

  /** Waits until these services, by default all, are ready. Any service's failure ends the wait at once. */
  waitFor(services: readonly string[] | undefined, step: Step): Promise<void> {
    return withStatus(step.report, (show) =>
      poll(step, async () => {
        const findings = await this.check(step);
        const awaited = findings.filter(
          ({ state, service }) => state === "waiting" && (services?.includes(service) ?? true),
        );
        this.blame(awaited);
        if (awaited.length === 0) return undefined;
        show(summary(awaited, ": "));
        return summary(awaited, ": ");
      }),
    );
  }

  /** Waits until the jobs that have started are over, whatever else fails. */
  waitForJobs(step: Step): Promise<void> {
    return poll(step, async () => {
      const awaited = (await this.look(step)).filter(
        ({ state, service }) => state === "waiting" && this.model.jobs.includes(service),
      );
      return awaited.length > 0 ? summary(awaited, ": ") : undefined;
    });
  }

  /** A container that was started again also has the logs of its earlier runs. */
  private lastLogsOf(containers: readonly Container[], step: Step): Promise<string[]> {
    const since = (container: Container): string | undefined => {
      const earlier = this.scope.before.find(({ Id }) => Id === container.Id)?.State;
      return earlier?.Status === "exited" && earlier.StartedAt !== container.State.StartedAt
        ? earlier.FinishedAt
        : undefined;
    };
    return logsOf(this.site.host, containers, LOG_LINES, step, since);
  }

  async describeFailedJob({ label, state, reason, container }: Finding, step: Step): Promise<string> {
    const [logs = ""] = container ? await this.lastLogsOf([container], step) : [];
    const what = state === "waiting" ? "is still running" : reason;
    return describeFailedJob(label, what) + section(`Last log lines of ${label}:`, logs);
  }

  /** Shows the containers that failed or were awaited; after a failed check, those that the release started. */
  async diagnose(step: Step): Promise<string> {
    const all = await this.site.containers(step);
    const suspects = all.filter((container) =>
      this.suspects.size > 0
        ? this.suspects.has(container.Id)
        : this.isTouched(container) && !this.outgoing.has(container.Id),
    );
    const shown = suspects.slice(0, MOST_DIAGNOSED);
    const logs = await this.lastLogsOf(shown, step);
    return shown
      .map((container, index) => {
        const probe = container.State.Health?.Log?.at(-1);
        const health =
          probe && probe.ExitCode !== 0 ? `${probe.Output.trimEnd()}\n(exit code ${probe.ExitCode})`.trimStart() : "";
        const label = labelOf(container);
        return (
          section(`Last log lines of ${label}:`, logs[index] ?? "") + section(`Last health output of ${label}:`, health)
        );
      })
      .join("");
  }
}
