import { Cache } from "../cache/cache";
import { cacheFolder } from "../common/cache-folder";
import { messageOf } from "../common/errors";
import type { Origin } from "../common/history";
import type { Properties } from "../common/json";
import { Secrets } from "../common/secrets";
import type { Reporter } from "../common/step";
import type { LocalFiles } from "../compose/resolve";
import type { LocalSources } from "../container/resolve";
import { HostPool } from "../host/pool";
import type { Neighbour } from "../hosted/ownership";
import type { Supplier } from "../image";
import { parseConfig, type Config } from "../release/config";
import { Git } from "../release/git";
import { Guards } from "../release/guards";
import { originOfRun } from "../release/origin";
import type { Survey } from "../workload/survey";
import type { PlannedDownload } from "./download";
import type { Checked } from "./hosted-state";
import type { ImageSupply } from "./image-supply";
import { checkPreflight, runPreflight } from "./preflight";
import type { PlannedEnvironment } from "./test-environment";

/** What a resource's check read from disk, kept so that its create or update sends just what was planned. */
class Planned<Value> extends Map<string, Value> {
  of(urn: string): Value {
    const value = this.get(urn);
    if (value === undefined) throw new Error("Pulumi did not check this resource before changing it. Run again.");
    return value;
  }
}

/** What all operations of one Pulumi run share. */
export class RunContext {
  readonly hosts: HostPool;
  readonly cache: Cache;
  readonly composeFiles = new Planned<LocalFiles>();
  readonly containerSources = new Planned<LocalSources>();
  readonly images = new Planned<ImageSupply>();
  readonly environments = new Planned<PlannedEnvironment>();
  readonly downloads = new Planned<PlannedDownload>();
  /** By reference: how an `Image` of this program reaches a host that lacks it. */
  readonly imageSuppliers = new Map<string, Supplier>();
  /** By reference: the last push that was asked for. */
  readonly publications = new Map<string, Promise<unknown>>();
  /** By URN: the services of a RancherUpgrade or KubernetesUpgrade, as its check read them. */
  readonly surveys = new Map<string, Survey>();
  /** By the URN of each checked resource on a host: what runs there, if that is not what the state says. */
  readonly lags = new Map<string, Promise<Properties | undefined> | undefined>();
  /** By the URN of each checked resource on a host: its deployment, and the inputs that Pulumi stored last. */
  readonly checked = new Map<string, Checked>();
  /** The deployments that this run has allowed a new name, folder or unit. */
  readonly granted: (Neighbour & { readonly machine: string })[] = [];
  /** By address: the URN of the resource that names a service. */
  readonly claims = new Map<string, string>();
  private readonly memo: { origin?: Promise<Origin> } = {};
  private readonly cancellation = new AbortController();
  private configured?: { config: Config; guards: Guards };

  constructor(
    readonly projectDirectory: string,
    readonly secrets = new Secrets(),
  ) {
    this.hosts = new HostPool(projectDirectory);
    this.cache = new Cache(cacheFolder(projectDirectory));
  }

  /** Warns here, as Pulumi tells a provider nothing else in the preview of a destroy. */
  async configure(values: Properties, report: Reporter): Promise<void> {
    const config = parseConfig(values);
    await checkPreflight(config.preflight).catch((error: unknown) => {
      throw new Error(messageOf(error).replace(/^/gm, "berth:"), { cause: error });
    });
    const guards = new Guards(config, new Git(this.projectDirectory), (own) =>
      runPreflight(config.preflight, this, own),
    );
    this.configured = { config, guards };
    await guards.warn(report);
  }

  private get configuration(): { config: Config; guards: Guards } {
    if (!this.configured) throw new Error("Pulumi did not configure the provider. Run again.");
    return this.configured;
  }

  /** Who deploys, and from which commit. */
  origin(): Promise<Origin> {
    return (this.memo.origin ??= originOfRun(new Git(this.projectDirectory)));
  }

  /** The same run, for an operation that `deadline` cancels too. */
  until(deadline: AbortSignal): RunContext {
    return Object.create(this, { signal: { value: AbortSignal.any([this.signal, deadline]) } }) as RunContext;
  }

  get config(): Config {
    return this.configuration.config;
  }

  get guards(): Guards {
    return this.configuration.guards;
  }

  get signal(): AbortSignal {
    return this.cancellation.signal;
  }

  cancel(): void {
    this.cancellation.abort(new Error("cancelled"));
  }
}
