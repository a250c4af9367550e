// What `Converger` does for a rollback, as a script that needs no deployer. Swarm then rolls the services back itself.
import { wavesOf } from "../compose";
import { sequence, sh, type Script } from "../host/script";
import type { Undo } from "../hosted/warden";
import { DEFINE_API } from "./api";
import { LABELS } from "./cluster";
import { ownMarks } from "./ownership";
import { footprintsOf, inTheWay } from "./plan";
import { fingerprintOf, type Revision } from "./record";
import { deployScript } from "./render";
import type { Site } from "./site";

/** At boot, for the managers to elect a leader. */
const SWARM_SECONDS = 120;

export function undoOf(site: Site, from: Revision, to: Revision | undefined): Undo {
  const { projectName, record } = site;
  const labelOf = (revision: Revision, name: string): string =>
    revision.adopted
      ? (revision.adopted[name]?.Labels?.[LABELS.fingerprint] ?? "")
      : fingerprintOf(record, revision, name);
  const rowOf = (revision: Revision, name: string): string => `${projectName}_${name}/${labelOf(revision, name)}`;
  const label = (key: string): string => `{{with index .Spec.Labels "${key}"}}{{.}}{{end}}`;
  const inspect = (format: string): Script => sh`[ -z "$ids" ] || docker service inspect --format ${format} $ids`;
  const list = sh`
    ids=$(docker service ls --quiet --filter ${`label=${LABELS.stack}=${projectName}`}) &&
    rows=$(${inspect(`{{.Spec.Name}}/${label(LABELS.fingerprint)}`)})`;
  const removals = inTheWay(footprintsOf(from), footprintsOf(to)).map(
    (name) =>
      sh`if has ${rowOf(from, name)}; then again docker service rm -- ${`${projectName}_${name}`} || failed=yes; fi`,
  );
  const restorations = (to ? wavesOf(to.model).flat() : []).flatMap((name) =>
    !to || rowOf(to, name) === rowOf(from, name)
      ? []
      : [sh`has ${rowOf(to, name)} || { ${deployScript(site, to, [name])}\n} || failed=yes`],
  );
  const script = sh`
${DEFINE_API}
has() { printf '%s\\n' "$rows" | grep -qxF -e "$1"; }
failed= waited=0
until ${list}; do [ $((waited += 1)) -lt ${SWARM_SECONDS} ] || exit 1; sleep 1; done
# Another manager may have taken the stack over.
marks=$(${inspect(label(LABELS.record))}) || exit
! printf '%s\\n' "$marks" | grep -qvxF ${["", ...ownMarks(site)].flatMap((mark) => ["-e", mark])} || exit 0
${sequence([...removals, ...restorations])}
[ -z "$failed" ]`;
  return { script, before: [] };
}
