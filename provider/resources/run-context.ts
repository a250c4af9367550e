import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import type { Properties } from "../common/json";
import { Secrets } from "../common/secrets";
import type { Reporter } from "../common/step";
import type { Supplier } from "../compose/images";
import type { LocalFiles } from "../compose/resolve";
import { HostPool } from "../host/pool";
import type { BuildContext } from "../image";
import { parseConfig } from "../release/config";
import { Git } from "../release/git";
import { Guards } from "../release/guards";

/** Pulumi starts the plugin in the program's folder, which `main:` may put below the project's. */
export function findProjectDirectory(start: string): string {
  for (let directory = start; directory !== dirname(directory); directory = dirname(directory)) {
    if (["Pulumi.yaml", "Pulumi.yml", "Pulumi.json"].some((name) => existsSync(join(directory, name)))) {
      return directory;
    }
  }
  return start;
}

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
  readonly secrets = new Secrets();
  readonly hosts: HostPool;
  readonly composeFiles = new Planned<LocalFiles>();
  readonly buildContexts = new Planned<BuildContext>();
  /** By reference: how an `Image` of this program reaches a host that lacks it. */
  readonly imageSuppliers = new Map<string, Supplier>();
  private readonly cancellation = new AbortController();
  private configured?: Guards;

  constructor(readonly projectDirectory: string) {
    this.hosts = new HostPool(projectDirectory);
  }

  /** Warns here, as Pulumi tells a provider nothing else in the preview of a destroy. */
  async configure(values: Properties, report: Reporter): Promise<void> {
    this.configured = new Guards(parseConfig(values), new Git(this.projectDirectory), this.hosts.local, this.signal);
    await this.configured.warn(report);
  }

  get guards(): Guards {
    if (!this.configured) throw new Error("Pulumi did not configure the provider. Run again.");
    return this.configured;
  }

  get signal(): AbortSignal {
    return this.cancellation.signal;
  }

  cancel(): void {
    this.cancellation.abort(new Error("cancelled"));
  }
}
