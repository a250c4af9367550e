import { poll, withStatus, type Step } from "../common/step";
import { abridged, section } from "../common/text";
import { sequence } from "../host/script";
import { DEFINE_API } from "./api";
import { isDown, nameOf, serviceIn, type Cluster, type LiveService, type Task } from "./cluster";
import { isJob, judge, labelOf, servingOf, type Expectation, type Verdict } from "./health";
import { logsOf } from "./logs";
import { requeue, resumeUpdate } from "./nudges";
import type { Site } from "./site";

const LOG_LINES = 20;
const MOST_DIAGNOSED = 3;
/** How long a job on the way back is followed, to tell how it ended. */
const EXCUSED_JOB_SECONDS = 20;

interface Finding extends Verdict {
  readonly name: string;
  readonly service?: LiveService;
}

function summary(findings: readonly Finding[]): string {
  return abridged(findings.map(({ reason }) => reason));
}

/** Follows the services of one upgrade or rollback until they are healthy. */
export class Monitor {
  private readonly firstSeen = new Map<string, number>();
  /** The tasks that were there before, and those that have been on a lost node. */
  private readonly excused: Set<string>;
  /** When each service was deployed. */
  private readonly touched = new Map<string, number>();
  private areJobsExcused = false;
  /** What has been said or done already. */
  private readonly handled = new Set<string>();
  private suspects: Finding[] = [];

  constructor(
    private readonly site: Site,
    private readonly names: readonly string[],
    /** Those that this release will change. They are not judged until it has. */
    private readonly changing: readonly string[],
    private readonly watchSeconds: number,
    /** The last look. */
    public cluster: Cluster,
  ) {
    this.excused = new Set(cluster.services.flatMap(({ tasks }) => tasks.map(({ ID }) => ID)));
  }

  reached(names: readonly string[]): void {
    for (const name of names) this.touched.set(name, performance.now());
  }

  /** From here on, a job that fails or does not end is only a warning. */
  excuseJobs(): void {
    this.areJobsExcused = true;
  }

  private isFirst(event: string): boolean {
    return this.handled.size < this.handled.add(event).size;
  }

  private expectationOf(name: string, askedAt: number): Expectation {
    const answersFor = ({ ID }: Task): boolean => this.touched.has(name) && !this.excused.has(ID);
    return {
      answersFor,
      isWatched: (task) =>
        !answersFor(task) ||
        Math.max(askedAt - (this.firstSeen.get(task.ID) ?? askedAt), 0) >= this.watchSeconds * 1000,
    };
  }

  private note({ services, nodes }: Cluster, { report }: Step): void {
    for (const task of services.flatMap(({ tasks }) => tasks)) if (task.isLost) this.excused.add(task.ID);
    for (const { ID } of services.flatMap(servingOf)) {
      this.firstSeen.set(ID, this.firstSeen.get(ID) ?? performance.now());
    }
    for (const node of nodes.filter((each) => isDown(each) && this.isFirst(each.ID))) {
      report.warn(`Node ${nameOf(node)} is down. Its containers do not count, and may still run.`);
    }
  }

  private isExcused({ name, service, state }: Finding): boolean {
    if (!this.areJobsExcused || !service || !isJob(service) || state === "ready") return false;
    return state === "failed" || performance.now() - (this.touched.get(name) ?? 0) > EXCUSED_JOB_SECONDS * 1000;
  }

  private async warnOfJob(finding: Finding, step: Step): Promise<void> {
    if (!this.isFirst(`job ${finding.name}`)) return;
    const outcome = finding.state === "failed" ? finding.reason : `${finding.name} has not ended`;
    const logs = await this.describeLogs([finding], step).catch(() => "");
    step.report.warn(`The job ${outcome}. On the way back to an earlier revision, that blocks nothing.${logs}`);
  }

  /** Throws if any service has failed. */
  async check(step: Step): Promise<Finding[]> {
    const askedAt = performance.now();
    const cluster = (this.cluster = await this.site.survey(step));
    this.note(cluster, step);
    const judged = this.names.flatMap((name): Finding[] => {
      const [service, isTouched] = [serviceIn(cluster, name), this.touched.has(name)];
      if (!isTouched && (this.changing.includes(name) || (service && isJob(service)))) return [];
      if (!service) return [{ name, state: "failed", reason: `${name} has been removed`, suspects: [] }];
      return [{ name, service, ...judge(service, cluster.nodes, this.expectationOf(name, askedAt)) }];
    });
    const excused = judged.filter((finding) => this.isExcused(finding));
    for (const finding of excused) await this.warnOfJob(finding, step);
    const findings = judged.filter((finding) => !excused.includes(finding));
    this.suspects = findings.filter(({ state }) => state === "failed");
    if (this.suspects.length > 0) throw new Error(summary(this.suspects));
    return findings;
  }

  /** Says whether there was anything to do. */
  private async nudge(findings: readonly Finding[], step: Step): Promise<boolean> {
    const scripts = findings.flatMap(({ name, service, stuckOn, spared }) => {
      if (!service) return [];
      if (stuckOn !== undefined) return this.isFirst(`${service.ID} ${stuckOn}`) ? [resumeUpdate(service)] : [];
      if (!spared || !this.isFirst(`spared ${name}`)) return [];
      step.report.warn(`${name} runs without ${spared} of its replicas, until a node is back that has room.`);
      return this.touched.has(name) ? [requeue(service, spared)] : [];
    });
    if (scripts.length === 0) return false;
    await this.site.host.run("resume the update", sequence([DEFINE_API, ...scripts]), { signal: step.deadline });
    return true;
  }

  /** Waits until these services, by default all, are ready. Any service's failure ends the wait at once. */
  waitFor(names: readonly string[] | undefined, step: Step): Promise<void> {
    return withStatus(step.report, (show) =>
      poll(step, async () => {
        const findings = await this.check(step);
        if (await this.nudge(findings, step)) return "resuming the update";
        this.suspects = findings.filter(({ state, name }) => state === "waiting" && (names?.includes(name) ?? true));
        if (this.suspects.length === 0) return undefined;
        show(summary(this.suspects));
        return summary(this.suspects);
      }),
    );
  }

  /** Shows the tasks that failed or were awaited; after a failed check, those that the release started. */
  diagnose(step: Step): Promise<string> {
    const started = this.cluster.services
      .filter(({ name }) => this.touched.has(name))
      .map((service) => ({ service, suspects: servingOf(service).slice(0, 1) }));
    return this.describeLogs(this.suspects.length > 0 ? this.suspects : started, step);
  }

  private async describeLogs(findings: readonly Pick<Finding, "service" | "suspects">[], step: Step): Promise<string> {
    const shown = findings
      .flatMap(({ service, suspects }) => (service ? suspects.map((task) => ({ service, task })) : []))
      .filter(({ task }) => task.node && !task.isLost && task.Status.State !== "rejected")
      .slice(0, MOST_DIAGNOSED);
    const logs = await logsOf(
      this.site.host,
      shown.map(({ task }) => task),
      LOG_LINES,
      step,
    );
    return shown
      .map(({ service, task }, index) => section(`Last log lines of ${labelOf(service, task)}:`, logs[index] ?? ""))
      .join("");
  }
}
