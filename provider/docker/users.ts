// Who a container runs as, in numbers.
import type { Reporter, Step } from "../common/step";
import { lines } from "../common/text";
import type { Host } from "../host/host";
import { sequence, sh } from "../host/script";

export interface User {
  /** An image's id. */
  readonly image: string;
  /** As Docker's `--user` takes it. Default: the image's. */
  readonly user?: string;
}

/** `ids_of IMAGE USER` prints `uid:gid` as Docker would choose them, or nothing for a name that the image lacks. It runs nothing of the image's. */
export const DEFINE_IDS_OF = sh`
  ids_of() (
    given=\${2:-$(docker image inspect --format '{{with .Config}}{{.User}}{{end}}' "$1")} image=$1 box=
    uid=\${given%%:*} gid=
    case $given in *:*) gid=\${given#*:} ;; '' | root | 0) uid=0 gid=0 ;; esac
    is_number() { case $1 in '' | *[!0-9]*) return 1 ;; esac; }
    row_in() {
      docker cp --follow-link "$box:$1" - 2>/dev/null | tar -xOf - 2>/dev/null | while IFS=: read -r name _ id next _ || [ -n "$name" ]; do
        if [ "$name" = "$2" ] || [ "$id" = "$2" ]; then printf %s "$id:$next"; break; fi
      done
    }
    if ! is_number "$uid" || ! is_number "$gid"; then
      box=$(docker create --pull=never --network=none --entrypoint=none "$image" 2>/dev/null) || exit 0
      trap 'docker rm --force --volumes "$box" >/dev/null 2>&1 || :' EXIT
      trap 'exit 143' HUP INT PIPE TERM
      row=$(row_in /etc/passwd "\${uid:=0}")
      is_number "$uid" || uid=\${row%%:*}
      if [ -z "$gid" ]; then gid=\${row#*:}; gid=\${gid:-0}
      elif ! is_number "$gid"; then row=$(row_in /etc/group "$gid"); gid=\${row%%:*}; fi
    fi
    if is_number "$uid" && is_number "$gid"; then printf %s "$uid:$gid"; fi
  )`;

/** An image's id stands for its content, so an answer holds for every host and for good. */
const known = new Map<string, string>();

/** Gives a way to look up `uid:gid` for each of these users. */
export async function lookUpUsers(
  host: Host,
  users: readonly User[],
  step: Step,
): Promise<(user: User) => string | undefined> {
  const keyOf = ({ image, user = "" }: User): string => `${image} ${user}`;
  const idsOf = (each: User): string | undefined =>
    /^\d+:\d+$/.test(each.user ?? "") ? each.user : known.get(keyOf(each));
  const asked = [...new Map(users.filter((user) => !idsOf(user)).map((user) => [keyOf(user), user])).values()];
  if (asked.length === 0) return idsOf;
  const script = sequence([
    DEFINE_IDS_OF,
    ...asked.map(({ image, user = "" }) => sh`echo "+$(ids_of ${image} ${user})"`),
  ]);
  const answers = lines(await host.run("look up the containers' users", script, step));
  for (const [index, user] of asked.entries()) {
    const ids = answers[index]?.slice(1);
    if (ids) known.set(keyOf(user), ids);
  }
  return idsOf;
}

export function uidOf(ids: string): number {
  return parseInt(ids, 10);
}

export function noSuchOwner(owner: string): string {
  return `the image has no user or group "${owner}". Give numbers, like "1000:1000".`;
}

/** A container's further groups are not known here, so whatever the path's group may do counts. */
export function warnIfShutOut(
  { name, ids }: { readonly name: string; readonly ids: string },
  need: "read" | "write to",
  { path, owner, mode }: { readonly path: string; readonly owner: string; readonly mode: number },
  report: Reporter,
): void {
  const bit = need === "read" ? 0o4 : 0o2;
  if (mode & (uidOf(ids) === uidOf(owner) ? bit << 6 : (bit << 3) | bit)) return;
  const remedy = uidOf(ids) === uidOf(owner) ? 'mode: "755"' : `owner: "${ids}"`;
  report.warn(
    `${name} runs as ${ids} and cannot ${need} ${path}, which has the owner ${owner} and mode ${mode.toString(8)}. If it must, set permissions: { ${JSON.stringify(path)}: { ${remedy} } }.`,
  );
}
