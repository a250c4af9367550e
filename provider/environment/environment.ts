// A stack that is brought up for a test, by the target that deploys it, and then thrown away.
import { join } from "node:path";
import type { Writable } from "node:stream";
import { cacheFolder } from "../common/cache-folder";
import { messageOf } from "../common/errors";
import { asList, digestOf, omit } from "../common/json";
import { linesTo } from "../common/lines";
import { acquire } from "../common/lock";
import { allOrNone } from "../common/parallel";
import type { Secrets } from "../common/secrets";
import { BOOKKEEPING, runStep, type Reporter, type Step } from "../common/step";
import { Site } from "../compose/site";
import { ComposeTarget } from "../compose/target";
import { endpointsOf, type Endpoint } from "../docker/endpoints";
import type { Host } from "../host/host";
import type { HostPool } from "../host/pool";
import { machineOf, withAbsolutePaths, type HostSpec } from "../host/schema";
import type { Supplier } from "../image";
import { DIAGNOSIS } from "../release/member";
import { Grounds, MARKER_FILE, MARKER_FORMAT, type Claim, type Marker } from "./grounds";
import { followLogs } from "../compose/logs";
import { claimName, originOf } from "./naming";
import { assertNotDeployed } from "./ownership";
import { planEnvironment, type Plan } from "./plan";
import type { EnvironmentSettings, Wait } from "./schema";
import { Services } from "./services";
import { assertNameIsFree, removeLeftovers, tearDown } from "./teardown";
import { inDeclaredOrder, innerEndpoints, variablesOf } from "./variables";
import { waitFor } from "./waits";

const OWNER = "a test environment";
const LOOPBACK = /^(127\.|::1$)/;

/** What `BERTH_ENVIRONMENT` holds, for another process to reach the environment. */
export interface Handle {
  readonly name: string;
  readonly directory: string;
  readonly host?: HostSpec;
  readonly endpoints: readonly Endpoint[];
  readonly projectDirectory: string;
}

export interface Circumstances {
  /** Where the settings' paths start. */
  readonly directory: string;
  readonly hosts: HostPool;
  readonly secrets: Secrets;
  readonly report: Reporter;
  readonly signal: AbortSignal;
  readonly suppliers?: ReadonlyMap<string, Supplier>;
  /** Made before, for the name that `suffix` gives. */
  readonly plan?: Plan;
  readonly mayReuse?: boolean;
  /** With `keep`. Default: for reuse. */
  readonly keptFor?: Marker["keptFor"];
  readonly owner?: string;
  /** It outlives this process, so no tunnel can serve it. */
  readonly isDetached?: boolean;
  /** Takes the containers' logs as they come. */
  readonly logs?: Writable;
}

export class DidNotComeUp extends Error {
  constructor(
    readonly environment: string,
    readonly isKept: boolean,
    cause: string,
  ) {
    super(`${environment} did not come up: ${cause}`);
  }
}

export class Environment {
  /** Set once it is up. */
  services!: Services;
  variables: Record<string, string> = {};
  private plan?: Plan;
  private claim?: Claim;
  private marker?: Marker;
  private readonly host: Host;
  /** What `stop` undoes, last first. */
  private readonly undo: (() => unknown)[] = [];
  private stopping?: Promise<void>;

  private constructor(
    private readonly settings: EnvironmentSettings,
    private readonly within: Circumstances,
  ) {
    this.host = within.hosts.get(settings.host);
  }

  /** If it fails, nothing is left, unless the environment is one to keep. */
  static async start(settings: EnvironmentSettings, within: Circumstances): Promise<Environment> {
    const environment = new Environment(settings, within);
    try {
      await environment.bringUp();
      return environment;
    } catch (error) {
      await environment.stop().catch((failure: unknown) => within.report.warn(messageOf(failure)));
      throw error;
    }
  }

  get isKept(): boolean {
    return this.marker?.keptFor !== undefined;
  }

  /** For a step that may wait for other runs, or for a build. */
  private staging<T>(work: (step: Step) => Promise<T>): Promise<T> {
    return runStep(this.within, { seconds: this.settings.stageTimeoutSeconds, setting: "stageTimeoutSeconds" }, work);
  }

  private async awaitTurn(): Promise<void> {
    const { concurrency: slots, host } = this.settings;
    const { report, signal, directory } = this.within;
    if (slots === undefined) return;
    let isSaid = false;
    const onWait = (): void => {
      if (!isSaid) report.status(`waiting for its turn, as ${slots} may run at once`);
      isSaid = true;
    };
    const name = `environments-${digestOf(machineOf(host)).slice(0, 12)}`;
    this.undo.push(await acquire({ folder: join(cacheFolder(directory), "turns"), name, slots, signal, onWait }));
  }

  private async bringUp(): Promise<void> {
    const { settings, within, host } = this;
    await this.awaitTurn();
    const grounds = new Grounds(host);
    const claim = (this.claim = await this.staging(async (step) => {
      const found = await grounds.list(step);
      await removeLeftovers(grounds, found, step);
      return claimName(grounds, found, settings, within, step);
    }));
    this.undo.push(() => claim.release());
    const surroundings = {
      pulumiDirectory: within.directory,
      local: within.hosts.local,
      host: () => host,
      secrets: within.secrets,
    };
    const plan = (this.plan =
      within.plan ??
      (await runStep(within, BOOKKEEPING, (step) => planEnvironment(claim.name, settings, surroundings, step))));
    const target = await this.staging((step) => this.stage(claim, plan, step));
    this.streamLogs(claim);
    try {
      await runStep(within, { seconds: settings.timeoutSeconds, setting: "timeoutSeconds" }, (step) =>
        this.launch(target, claim, plan, step),
      );
    } catch (error) {
      within.signal.throwIfAborted();
      const found = await runStep(within, DIAGNOSIS, (step) => target.diagnose(step)).catch(() => "");
      const stays =
        this.isKept && within.keptFor !== "pulumi"
          ? `\nIt stays as it is. \`berth env down ${claim.name}\` removes it.`
          : "";
      throw new DidNotComeUp(claim.name, this.isKept, `${messageOf(error)}${found}${stays}`);
    }
    if (!this.isKept && !settings.keep) return;
    await runStep(within, BOOKKEEPING, async (step) => {
      await target.finish(step);
      await target.cleanUp(step);
    });
  }

  private async mark(keptFor: Marker["keptFor"], step: Step): Promise<void> {
    const { directory = "", marker: earlier } = this.claim ?? {};
    const startedAt = earlier?.startedAt ?? new Date().toISOString();
    this.marker = {
      format: MARKER_FORMAT,
      startedAt,
      origin: originOf(this.within.directory),
      keptFor,
      owner: this.within.owner,
    };
    await this.host.writeFile(`${directory}/${MARKER_FILE}`, JSON.stringify(this.marker), step.deadline);
  }

  /** Keeps an environment whose start alone did not earn that. */
  keepFor(purpose: Marker["keptFor"]): Promise<void> {
    return runStep({ report: this.within.report }, BOOKKEEPING, (step) => this.mark(purpose, step));
  }

  private async stage(claim: Claim, { model, files, upOptions }: Plan, step: Step): Promise<ComposeTarget> {
    const { host, settings, within } = this;
    const { name, directory, marker } = claim;
    const purpose = within.keptFor ?? "reuse";
    if (marker && (marker.format !== MARKER_FORMAT || (marker.keptFor === "pulumi" && marker.owner !== within.owner))) {
      throw new Error(
        `suffix: ${name} belongs to a Pulumi resource, or to a newer Berth. Choose another suffix or, after a rename, add an alias.`,
      );
    }
    // Any other name is made of a digest, or at random.
    if (!marker && settings.suffix !== undefined) await assertNotDeployed(host, name, step);
    if (marker?.keptFor) step.report.info(`Reusing ${name}.`);
    else if (marker) await tearDown(host, claim, step.report);
    else await assertNameIsFree(host, name, step);
    // What a person or a Pulumi stack asked to stay, stays. A new stack's is kept only once Pulumi will know of it.
    const lasting =
      marker?.keptFor === "user" || (marker?.keptFor === "pulumi" && settings.keep) ? marker.keptFor : undefined;
    this.undo.push(() => this.isKept || tearDown(host, claim, within.report));
    await this.mark(lasting ?? (settings.keep && purpose !== "pulumi" ? purpose : undefined), step);
    const target = new ComposeTarget(await Site.open(host, name, directory, OWNER, step), {
      model,
      files,
      upOptions,
      suppliers: within.suppliers ?? new Map(),
      secrets: within.secrets,
      claimant: { urn: OWNER, id: name },
      adopt: false,
      keepRevisions: 0,
      watchSeconds: settings.watchSeconds,
    });
    await target.stage(step);
    return target;
  }

  private streamLogs({ name }: Claim): void {
    const { logs, report, secrets } = this.within;
    if (!logs) return;
    const stopped = new AbortController();
    const output = linesTo(logs, (line) => secrets.redact(line));
    const following = followLogs(
      this.host,
      { projectName: name, services: [], tail: this.claim?.marker ? 0 : "all" },
      output,
      stopped.signal,
    ).catch((error: unknown) => report.warn(messageOf(error)));
    // After the teardown, by when the last lines have come.
    this.undo.splice(-1, 0, () => {
      stopped.abort(new Error("stopped"));
      return following;
    });
  }

  private async launch(target: ComposeTarget, { name, directory }: Claim, { model }: Plan, step: Step): Promise<void> {
    const { host, settings, within } = this;
    await target.upgrade(step, name);
    await target.awaitHealth(step);
    const published = inDeclaredOrder(endpointsOf(target.containers, await host.address()), model);
    const endpoints = await Promise.all(published.map((endpoint) => this.reachable(endpoint, step)));
    this.services = new Services(host, name, directory, endpoints);
    const handle: Handle = {
      name,
      directory,
      host: withAbsolutePaths(settings.host, within.directory),
      endpoints,
      projectDirectory: within.directory,
    };
    this.variables = {
      ...variablesOf(endpoints, (message) => step.report.warn(message)),
      BERTH_PROJECT_NAME: name,
      BERTH_ENVIRONMENT: JSON.stringify(handle),
    };
    const waits = Object.entries(settings.wait).filter(([service]) =>
      target.containers.some((each) => each.service === service),
    );
    await allOrNone(waits, step.signal, ([service, wanted], signal) =>
      waitFor(this.services, service, asList(wanted) as Wait[], within.hosts.local, { ...step, signal }),
    );
    if (waits.length > 0) await target.assertHealthy(step);
  }

  private async reachable(endpoint: Endpoint, step: Step): Promise<Endpoint> {
    const { service, host: address, port, protocol } = endpoint;
    const isHidden = LOOPBACK.test(address) && address !== (await this.host.address());
    if (this.host.isLocal || !(isHidden || this.settings.tunnel)) return endpoint;
    if (protocol !== "tcp" || this.within.isDetached) {
      if (isHidden) step.report.warn(`${service}'s port ${port} can be reached only on ${this.host.name} itself.`);
      return endpoint;
    }
    const isOnEveryAddress = !isHidden && address === (await this.host.address());
    const tunnel = await this.host.forward(isOnEveryAddress ? "localhost" : address, port, step.signal);
    this.undo.push(() => tunnel.close());
    return { ...endpoint, host: "127.0.0.1", port: tunnel.port };
  }

  /** The variables for a command inside the stack. What the service sets itself wins. */
  async variablesIn(service: string, step: Step): Promise<Record<string, string>> {
    const { model } = this.plan as Plan;
    const found = variablesOf(innerEndpoints(await this.services.containers(step), model), () => undefined);
    const own = Object.keys(model.services[service]?.environment ?? {});
    return omit({ ...found, BERTH_PROJECT_NAME: model.projectName }, own) as Record<string, string>;
  }

  /** Removes it, unless it is kept. It can be called again. */
  stop(): Promise<void> {
    const undoAll = async (): Promise<void> => {
      const failures: unknown[] = [];
      for (const undo of this.undo.toReversed()) {
        await Promise.resolve()
          .then(undo)
          .catch((error: unknown) => failures.push(error));
      }
      if (failures.length === 0) return;
      throw new Error(`${messageOf(failures[0])}\nA later run, or \`berth env down\`, removes what is left.`, {
        cause: failures[0],
      });
    };
    return (this.stopping ??= undoAll());
  }
}
