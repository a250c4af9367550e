import { digestOf } from "../common/json";
import type { Host } from "./host";
import { LocalHost } from "./local";
import type { HostSpec } from "./schema";
import { SshHost } from "./ssh";

/** Gives all resources on one host the same connection. */
export class HostPool {
  readonly local: Host;
  private readonly localAsRoot: Host;
  private readonly remotes = new Map<string, SshHost>();

  constructor(private readonly projectDirectory: string) {
    this.local = new LocalHost(projectDirectory);
    this.localAsRoot = new LocalHost(projectDirectory, true);
  }

  get(spec: HostSpec | undefined): Host {
    if (spec?.ssh === undefined) return spec?.sudo ? this.localAsRoot : this.local;
    const key = digestOf(spec);
    const host = this.remotes.get(key) ?? new SshHost(spec.ssh, spec, this.projectDirectory);
    this.remotes.set(key, host);
    return host;
  }

  close(): void {
    for (const host of this.remotes.values()) host.close();
  }
}
