import { posix } from "node:path";
import type { Duplex } from "node:stream";
import { pause } from "../common/step";
import { Host, replaceWithInput, type Tunnel } from "../host/host";
import { sh, type Script } from "../host/script";
import type { Result, RunOptions } from "../host/shell";
import { Unreachable } from "../host/ssh-connection";
import { READ_BOOT } from "./lock-scripts";

const LOST = "berth-lock-lost";
const WRITE_ATTEMPTS = 3;
const WRITE_PAUSE_MILLISECONDS = 1000;

/** A host on which a script runs only while a lock is held. Each renews the lease. */
export class LockedHost extends Host {
  readonly name: string;
  readonly isLocal: boolean;

  constructor(
    private readonly machine: Host,
    /** The lock's path, given `$boot`. */
    private readonly lock: Script,
  ) {
    super();
    this.name = machine.name;
    this.isLocal = machine.isLocal;
  }

  override get unlocked(): Host {
    return this.machine;
  }

  async attempt(script: Script, options: RunOptions): Promise<Result> {
    // Behind a network that has gone silent, a script would otherwise carry on beside the next holder's.
    // The watch is not ended by a trap: bash would run that at the watch's own TERM, before the KILL.
    const watched = sh`
      set +e
      (while sleep 1; do [ -d "$berth_lock" ] || { halt_script; exit; }; done) </dev/null >/dev/null 2>&1 &
      berth_watch=$!
      (set -e
      ${script}
      )
      berth_status=$?; kill -s KILL $berth_watch; exit $berth_status`;
    const fenced = sh`
      ${READ_BOOT}
      berth_lock=${this.lock}
      touch -c "$berth_lock" && [ -d "$berth_lock" ] || { echo ${LOST} >&2; exit 1; }
      ${options.input === undefined ? watched : sh`(${script}\n)`}`;
    const result = await this.machine.attempt(fenced, options);
    if (result.code === 0 || !result.stderr.endsWith(`${LOST}\n`)) return result;
    throw new Error(
      `This run has lost its lock on ${this.name}: the host has restarted, or heard nothing for berth:leaseSeconds. It undoes an unverified upgrade by itself.`,
    );
  }

  /** For a file beside the lock. It is drafted inside that, so a write that was held up cannot land once it is lost. */
  override async writeFile(path: string, content: string, signal: AbortSignal): Promise<void> {
    const script = sh`umask 077; path=${path}; ${replaceWithInput(sh`"$berth_lock"/${posix.basename(path)}`, content)}`;
    for (let attempt = 1; ; attempt++) {
      try {
        return void (await this.run(`write ${path}`, script, { signal, input: content }));
      } catch (error) {
        // It may be the commit, which the other members have had.
        if (!(error instanceof Unreachable) || attempt === WRITE_ATTEMPTS) throw error;
        await pause(WRITE_PAUSE_MILLISECONDS, signal);
      }
    }
  }

  connect(hostname: string, port: number, signal: AbortSignal): Promise<Duplex> {
    return this.machine.connect(hostname, port, signal);
  }

  forward(hostname: string, port: number, signal: AbortSignal): Promise<Tunnel> {
    return this.machine.forward(hostname, port, signal);
  }

  address(): Promise<string> {
    return this.machine.address();
  }
}
