import { poll, withStatus, type Step } from "../common/step";
import { abridged, lines, section } from "../common/text";
import { defineProbe, readyWords, type Ready } from "../docker/readiness";
import { sequence, sh } from "../host/script";
import { labelOf, type Container } from "./containers";
import { judge, type Verdict } from "./health";
import { logsOf } from "./logs";
import { replicasOf, type Model } from "./model";
import type { Site } from "./site";

const LOG_LINES = 20;
const MOST_DIAGNOSED = 5;

interface Finding extends Verdict {
  readonly service: string;
  readonly label: string;
  readonly container?: Container;
}

function startOf({ Id, State }: Container): string {
  return `${Id} ${State.StartedAt}`;
}

function summary(findings: readonly Finding[], separator: string): string {
  return abridged(findings.map(({ label, reason }) => `${label}${separator}${reason}`));
}

/** Follows the containers of one upgrade or rollback until they are healthy. */
export class Monitor {
  /** The last look at the project. */
  containers: Container[] = [];
  private readonly firstSeen = new Map<string, number>();
  /** The starts whose port in `startOrder` has answered. */
  private readonly answering = new Set<string>();
  /** Those that this release has not reached yet, and so must not judge. */
  private readonly unreached: Set<string>;
  private suspects = new Set<string>();

  constructor(
    private readonly site: Site,
    private readonly model: Model,
    private readonly watchSeconds: number,
    changing: Iterable<string>,
    /** The ids of the containers that the release does not start. */
    private readonly undisturbed: ReadonlySet<string>,
    /** The ids of those that `start-first` replaces, which are no part of the revision. */
    private readonly outgoing: ReadonlySet<string>,
  ) {
    this.unreached = new Set(changing);
  }

  /** Notes that the release has acted on these services. */
  reached(services: readonly string[]): void {
    for (const name of services) this.unreached.delete(name);
  }

  private isTouched(container: Container): boolean {
    return !this.undisturbed.has(container.Id) && !this.unreached.has(container.service);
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

  private async look(step: Step): Promise<Finding[]> {
    const askedAt = performance.now();
    this.containers = (await this.site.containers(step)).filter(({ Id }) => !this.outgoing.has(Id));
    await this.probe(step);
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
        const isWatched = Math.max(askedAt - firstSeen, 0) >= this.watchSeconds * 1000;
        const expectation = {
          service,
          isJob: this.model.jobs.includes(name),
          isTouched: this.isTouched(container),
          isWatched,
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

  /** Shows the containers that failed or were awaited; after a failed check, those that the release started. */
  async diagnose(step: Step): Promise<string> {
    const all = await this.site.containers(step);
    const suspects = all.filter((container) =>
      this.suspects.size > 0
        ? this.suspects.has(container.Id)
        : this.isTouched(container) && !this.outgoing.has(container.Id),
    );
    const shown = suspects.slice(0, MOST_DIAGNOSED);
    const logs = await logsOf(this.site.host, shown, LOG_LINES, step);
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
