// The lock on a deployment, as a deployer and the host itself both see it. It is a folder in the deployment's own:
// `berth-lock-1.<lease seconds>.<boot id>.<token>`, whose time is the last sign of life. Each contender makes one, and
// has the lock if it then finds no other, so removing a dead one can never remove a live one.
import { sh, type Script } from "../host/script";

export const READ_BOOT = sh`boot=none; [ ! -r /proc/sys/kernel/random/boot_id ] || read -r boot </proc/sys/kernel/random/boot_id`;

/** How long after the loss of its lock a command may still run. */
export const HALT_SECONDS = 2;

/** Needs `$boot`. */
export function lockName(leaseSeconds: number, token: string): Script {
  return sh`berth-lock-1.${leaseSeconds}."$boot".${token}`;
}

export function tokenOf(name: string): string {
  return name.replace(/^.*\./, "");
}

/**
 * Defines `is_free`, for the current folder. It removes the locks that are dead or named in `$gone`, and says so in
 * `$evicted`. It leaves a live one that is not `$own` in `$rival`.
 */
export const DEFINE_IS_FREE = sh`
  evicted=
  is_free() {
    for rival in berth-lock-*; do
      [ -d "$rival" ] && [ "$rival" != "$own" ] || continue
      seconds=\${rival#*.}; born=\${seconds#*.}
      if [ "\${born%%.*}" != "$boot" ] || [ "$rival" = "\${gone-}" ]; then evicted=\${evicted:-dead}
      elif touched=$(date -r "$rival" +%s 2>/dev/null) && [ $(($(date +%s) - touched)) -gt "\${seconds%%.*}" ]; then evicted=silent
      elif [ -d "$rival" ]; then return 1
      fi
      # In one step, after which its holder can write no record.
      mv "$rival" "berth-lock-1.0.gone.\${rival##*.}" 2>/dev/null || :
      rm -rf "berth-lock-1.0.gone.\${rival##*.}"
    done
  }`;
