// Lets a host take a rollback over as soon as its deployer has died, as at a second Ctrl-C, and not a lease later.
// The deployer keeps the process id of its shell on the host in its lock. That shell ends with the deployer.
import { BOOKKEEPING, pause } from "../common/step";
import type { Host } from "../host/host";
import { sh, type Script } from "../host/script";
import { HALT_SECONDS } from "./lock-scripts";

const BEAT_MILLISECONDS = 1000;
/** For a deployer whose connection was cut to come back, and for a dead one's commands to end. */
const GRACE_SECONDS = HALT_SECONDS + 2;

/** Defines `watch_rival`, to be called once a second after `is_free` has failed. It names a dead one's lock in `$gone`. */
export const DEFINE_WATCH_RIVAL = sh`
  watched= missed=0
  watch_rival() {
    shell=$(cat "$rival/shell" 2>/dev/null)
    if [ -n "$shell" ] && [ "$shell" = "$watched" ] && ! kill -0 "$shell" 2>/dev/null; then missed=$((missed + 1)); else missed=0; fi
    watched=$shell
    [ $missed -lt ${GRACE_SECONDS} ] || gone=$rival
  }`;

/** `host` is a `LockedHost`. It never throws: without it, the lease still runs out. */
export async function offerHandover(host: Host, isArmed: () => boolean, until: AbortSignal): Promise<void> {
  const attempt = (script: Script): Promise<unknown> =>
    host.attempt(script, { signal: AbortSignal.timeout(BOOKKEEPING.seconds * 1000) }).catch(() => undefined);
  let isOffered = false;
  while (!until.aborted) {
    if (isArmed()) {
      isOffered = true;
      await attempt(sh`echo $$ >"$berth_lock/shell"`);
    }
    await pause(BEAT_MILLISECONDS, until).catch(() => undefined);
  }
  // After a recovery, the same lock is held for the run's own release.
  if (isOffered) await attempt(sh`rm -f "$berth_lock/shell"`);
}
