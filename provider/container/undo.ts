// What `converge` does for a rollback, as a script that needs no deployer. The next `up` completes the record.
import { sequence, sh, type Script } from "../host/script";
import type { Undo } from "../hosted/warden";
import { install, removeFiles, start, stop, stopAlone } from "../systemd/install";
import type { UnitPlan } from "../systemd/unit-file";
import { placeFiles, privateTexts, removalOf, renderRevision, revival, RUNS_PREVIOUS } from "./converge";
import { dropPermissions } from "./permissions";
import { exitCodePath, fingerprintOf, type Revision, type UnitRecord } from "./record";
import { isGroup } from "./schema";
import { RESTARTED, type Site } from "./site";
import { isStarted, mayEnd } from "./unit";

/** `systemctl show` quotes a name that has a backslash. */
function related(name: string, properties: string): Script {
  return sh`$(systemctl show ${`--property=${properties}`} --value -- ${name} | xargs -n 1 printf '%s\\n')`;
}

function restoration(site: Site, from: Revision, to: Revision, replaced: readonly UnitPlan[]): Script[] {
  const { model } = to;
  const rendered = renderRevision(to, site.directory);
  const { plan } = rendered;
  const stale = replaced.flatMap(({ files }) => Object.keys(files)).filter((path) => plan.files[path] === undefined);
  const { running } = site.record;
  const isLeftRunning =
    !isGroup(from.model) && from.model.unit?.restartOnChange === false && running !== fingerprintOf(from);
  const mayRunAnother = running !== fingerprintOf(to) || running !== fingerprintOf(from);
  const restarts = isStarted(model) && !isGroup(model) && mayRunAnother && !isLeftRunning;
  // At boot it has a start job already, which a stop would cancel along with those of its dependants.
  const halt = sh`
    if [ ! -e ${RUNS_PREVIOUS} ] || systemctl is-failed --quiet -- ${plan.name}; then
      rm -f ${exitCodePath(site.directory)}
      case $(systemctl is-active -- ${plan.name}) in inactive) ;; *) ${stopAlone(plan.name)} ;; esac
      touch ${RUNS_PREVIOUS} || :
    fi
    echo ${RESTARTED} || :`;
  return [
    isStarted(model) ? sh`:` : stop(plan.name),
    ...placeFiles(site, model, privateTexts(site, to, rendered)),
    removeFiles(stale),
    install(plan),
    restarts ? halt : sh`:`,
    dropPermissions(site, to, true, from),
    isStarted(model) && (restarts || !mayEnd(model)) ? start(plan.name) : sh`:`,
    revival(restarts ? related(plan.name, "ConsistsOf") : sh``, sh`$(cat "$undo/dependants")`),
  ];
}

export function undoOf(
  site: Site,
  from: Revision,
  to: Revision | undefined,
  adopted: Pick<UnitRecord, "originals" | "setAside">,
): Undo {
  const plans = [...site.record.installed, renderRevision(from, site.directory).plan];
  const name = to && renderRevision(to, site.directory).plan.name;
  const script = sequence([
    sh`set -e`,
    ...removalOf(
      plans.filter((plan) => plan.name !== name),
      adopted,
      true,
      to !== undefined,
    ),
    ...(to
      ? restoration(
          site,
          from,
          to,
          plans.filter((plan) => plan.name === name),
        )
      : []),
  ]);
  const preparation = sh`
    for unit in ${name === undefined ? sh`` : related(name, "RequiredBy,BoundBy")}; do
      if systemctl is-active --quiet -- "$unit"; then printf '%s\\n' "$unit"; fi
    done >"$undo/dependants"
    ${to && site.record.running === fingerprintOf(to) ? sh`touch ${RUNS_PREVIOUS}` : sh`:`}`;
  // A target comes after its units, which must not wait for it.
  const before = isGroup(from.model) ? [] : [...new Set(plans.map((plan) => plan.name))];
  return { script, preparation, before };
}
