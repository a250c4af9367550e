import { poll, withStatus, type Step } from "../common/step";
import { lines } from "../common/text";
import { describeFailedJob } from "../common/way-back";
import { definePassesHealthcheck } from "../docker/healthcheck";
import { defineProbe, readyWords } from "../docker/readiness";
import { sh } from "../host/script";
import { stopAlone } from "../systemd/install";
import { isActive, isDown, journalOf, readUnit, type UnitStatus } from "../systemd/status";
import { mayFail } from "./jobs";
import { exitCodePath } from "./record";
import type { Site } from "./site";
import { isGroup, type Model } from "./schema";
import { isCompleted, unitNameOf } from "./unit";

/** Follows a unit until it is healthy. Readiness is the unit's own affair: it is `activating` until then. */
export class Monitor {
  status?: UnitStatus;
  private invocation?: string;
  private activeSince?: number;
  private isExcused = false;

  constructor(
    private readonly site: Site,
    private readonly model: Model,
    /** This release started it. */
    readonly isTouched: boolean,
    private readonly watchSeconds: number,
  ) {}

  private async lookAtMembers(units: readonly string[], step: Step): Promise<string | undefined> {
    const script = sh`for unit in ${units}; do echo $(systemctl show --property=ActiveState,Result,Job -- "$unit"); done`;
    const states = lines(await this.site.host.run("look at the units", script, step));
    const having = (pattern: RegExp): string[] => units.filter((_, index) => pattern.test(states[index] ?? ""));
    const failed = having(/^(?!.*Job=\d).*ActiveState=failed/);
    if (failed.length > 0) throw new Error(`${failed.join(", ")} has failed`);
    const awaited = having(/Job=\d|ActiveState=(de)?activating/);
    return awaited.length > 0 ? `waiting for ${awaited.join(", ")}` : undefined;
  }

  /** Stops the job too, as its restart policy might run it for ever. */
  private async excuse(what: string, step: Step): Promise<undefined> {
    if (this.isExcused || !this.isTouched) return;
    this.isExcused = true;
    const [{ host }, name] = [this.site, unitNameOf(this.model)];
    await host.run(`stop ${name}`, stopAlone(name), step);
    step.report.warn(describeFailedJob(this.model.name, what) + (await journalOf(host, name, "-1min", step)));
  }

  /** Says what is still awaited, or throws if the unit has failed. */
  async look(step: Step): Promise<string | undefined> {
    const { site, model } = this;
    const name = unitNameOf(model);
    const status = (this.status = await readUnit(site.host, name, [exitCodePath(site.directory)], step));
    if (isGroup(model)) {
      const awaited = await this.lookAtMembers(model.units, step);
      if (isDown(status)) throw new Error(`${name} did not start`);
      return awaited ?? (isActive(status) ? undefined : "starting");
    }
    if (isCompleted(model, status, site.directory)) return undefined;
    const exitCode = status.texts[exitCodePath(site.directory)]?.trim();
    const { SubState = "", NRestarts = "0", InvocationID, ActiveState, Result } = status.properties;
    const isRestarted = (this.isTouched && NRestarts !== "0") || (this.invocation ?? InvocationID) !== InvocationID;
    if (isDown(status) || SubState.includes("auto-restart") || isRestarted) {
      const cause = exitCode
        ? `exited with code ${exitCode}`
        : Result === "timeout"
          ? "was not ready within unit.startTimeoutSeconds"
          : undefined;
      const what = cause ?? (isRestarted ? "crashed, and was restarted" : "did not start, or did not become ready");
      if (!mayFail(site.record)) throw new Error(`${model.name} ${what}`);
      return this.excuse(what, step);
    }
    if (!isActive(status) || exitCode) {
      return ActiveState === "inactive" ? "waiting for the units that it needs" : "waiting for ready";
    }
    this.invocation = InvocationID;
    // A readiness check that is new to a running container would otherwise first be tried at the next boot.
    const isUnproven = !this.isTouched && model.ready !== undefined && model.unit?.restartOnChange !== false;
    const script = sh`
      ${definePassesHealthcheck}
      health=$(docker container inspect --format '{{if .State.Health}}{{.State.Health.Status}}{{end}}' -- ${model.name} 2>/dev/null || :)
      if [ "$health" = starting ] && passes_healthcheck ${model.name}; then echo healthy; else echo "$health"; fi
      ${isUnproven ? sh`${defineProbe}; probe ${model.name} ${readyWords(model.ready)}` : sh`echo ready`}`;
    const [health, readiness] = (await site.host.run("look at the container", script, step)).split("\n").slice(-3);
    if (readiness !== "ready") return "waiting for ready";
    if (health === "unhealthy" && this.isTouched) throw new Error(`${model.name} is unhealthy`);
    if (health) return health === "healthy" ? undefined : "waiting for healthy";
    this.activeSince ??= performance.now();
    const isWatched =
      !this.isTouched ||
      model.ready?.port !== undefined ||
      performance.now() - this.activeSince >= this.watchSeconds * 1000;
    return isWatched ? undefined : "watching that it stays up";
  }

  wait(step: Step): Promise<void> {
    return withStatus(step.report, (show) =>
      poll(step, async () => {
        const awaited = await this.look(step);
        if (awaited === undefined) return undefined;
        show(`${this.model.name}: ${awaited}`);
        return `${this.model.name}: ${awaited}`;
      }),
    );
  }
}
