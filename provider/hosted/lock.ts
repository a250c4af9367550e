// A deployer's lock on one deployment on a host.
import { isKnownToBeGone, type Holder } from "../common/holder";
import { BOOKKEEPING, orGiveUp, pause, type Step } from "../common/step";
import { assertWritable } from "../host/files";
import type { Host } from "../host/host";
import { sh, type Script } from "../host/script";
import { DEFINE_IS_FREE, HALT_SECONDS, lockName, READ_BOOT, tokenOf } from "./lock-scripts";
import { LockedHost } from "./locked-host";

const BEATS_A_LEASE = 4;
const RELEASE_MILLISECONDS = 10_000;

export interface Lockable {
  readonly host: Host;
  /** A word for the deployment's folder. */
  readonly directory: Script;
  /** For messages: `project shop`. */
  readonly subject: string;
  /** Fails where the user cannot deploy this at all. */
  readonly requirements?: { readonly action: string; readonly script: Script };
}

export class Lock {
  /** An earlier holder died with it, and may have left things half made. */
  hasTakenOver = false;
  readonly host: Host;
  private heartbeat?: NodeJS.Timeout;
  private isClaimed = false;

  constructor(
    readonly place: Lockable,
    private readonly holder: Holder,
    readonly leaseSeconds: number,
  ) {
    this.host = new LockedHost(place.host, sh`${place.directory}/${lockName(leaseSeconds, holder.token)}`);
  }

  /** Gives the name of whoever has it, or nothing once it is ours. */
  async take(step: Step, gone = ""): Promise<string | undefined> {
    const { host, directory, requirements } = this.place;
    const script = sh`
      ${requirements?.script ?? sh`:`}
      directory=${directory}
      ${assertWritable("directory", sh`"$directory"`)}
      ${READ_BOOT}
      own=${lockName(this.leaseSeconds, this.holder.token)} gone=${gone}
      ${DEFINE_IS_FREE}
      umask 077; mkdir -p "$directory"; cd "$directory"
      if is_free; then
        mkdir -p "$directory/$own"; cd "$directory"
        printf %s ${this.holder.name} 2>/dev/null >"$own/holder" || :
        if is_free; then printf '\\n%s' "$evicted"; exit; fi
        rm -rf "$own"
      fi
      printf '%s\\n%s\\n' "$rival" "$evicted"; cat "$rival/holder" 2>/dev/null || :`;
    this.isClaimed = true;
    const answer = await host.run(requirements?.action ?? "deploy", script, { signal: step.deadline });
    const [rival = "", evicted = "", name = ""] = answer.split("\n");
    this.hasTakenOver ||= evicted !== "";
    if (evicted === "silent") await pause(HALT_SECONDS * 1000, step.signal);
    if (rival === "") return void this.beat();
    this.isClaimed = false;
    return rival !== gone && isKnownToBeGone(tokenOf(rival)) ? this.take(step, rival) : name || "another run";
  }

  private beat(): void {
    const renew = async (): Promise<void> => {
      await this.host
        .attempt(sh`:`, { signal: AbortSignal.timeout(BOOKKEEPING.seconds * 1000) })
        .catch(() => undefined);
      this.heartbeat?.refresh();
    };
    this.heartbeat = setTimeout(() => void renew(), (this.leaseSeconds * 1000) / BEATS_A_LEASE).unref();
  }

  /** It never fails: a lock that cannot be removed expires. */
  async release(): Promise<void> {
    clearTimeout(this.heartbeat);
    this.heartbeat = undefined;
    if (!this.isClaimed) return;
    this.isClaimed = false;
    const { host, directory } = this.place;
    const script = sh`directory=${directory}; rm -rf "$directory"/berth-lock-*.${this.holder.token}; rmdir "$directory"`;
    const signal = AbortSignal.timeout(RELEASE_MILLISECONDS);
    await orGiveUp(host.attempt(script, { signal }), signal).catch(() => undefined);
  }
}
