// Scripts for the crontab of the user on a host.
import { exclusively } from "./files";
import { sh, type Script } from "./script";

/** Sets `$table`. A crontab that cannot be read must not be taken for an empty one, and then overwritten. */
export const readCrontab = sh`
  command -v crontab >/dev/null || { echo "It has no crontab command. Install cron, or choose another boot." >&2; exit 1; }
  if ! table=$(crontab -l 2>/dev/null && echo .); then
    said=$(LC_ALL=C crontab -l 2>&1) || :
    case $said in *"no crontab"* | *"No such file"*) table=. ;; *) echo "$said" >&2; exit 1 ;; esac
  fi
  table=\${table%.}`;

/** Replaces the lines that end in `mark`. The lock keeps two stacks from each writing a table without the other's line. */
export function editCrontab(mark: string, line: string | undefined): Script {
  const edit = sh`
    ${readCrontab}
    { printf %s "$table" | LC_ALL=C sed ${`/${mark}$/d`} | LC_ALL=C grep -a '' || :; ${line === undefined ? sh`:` : sh`printf '%s\\n' ${line}`}; } | crontab - 9<&-`;
  return exclusively(sh`"$HOME"`, edit);
}
