// Scripts that put a unit on a host, and take it away.
import { posix } from "node:path";
import { exclusively, putFile } from "../host/files";
import { sequence, sh, withScratch, type Script } from "../host/script";
import { filesOf, pathOf, type Original } from "./status";
import type { UnitPlan } from "./unit-file";

export const reload = sh`systemctl daemon-reload`;

/** Not the units that require it: they are to get over its restart as they would over a crash. */
export function stopAlone(name: string): Script {
  return stop(name, ["--job-mode=ignore-requirements"]);
}

/** A dependant that restarts meanwhile replaces the stop with a start. The old process goes all the same. */
export function stop(name: string, options: readonly string[] = []): Script {
  const show = (properties: string): Script =>
    sh`systemctl show ${`--property=${properties}`} --value -- ${name} | tr -d '\\n'`;
  return sh`
    case $(${show("ActiveState,Job")}) in
      inactive | failed) ;;
      *)
        before=$(${show("ActiveState,InvocationID")})
        said=$(systemctl stop ${options} -- ${name} 2>&1) || [ "$(${show("ActiveState,InvocationID")})" != "$before" ] ||
          { echo "$said" >&2; exit 1; } ;;
    esac
    systemctl reset-failed -- ${name} 2>/dev/null || :`;
}

/** It returns at once, so that the wait has Berth's deadline and status lines. */
export function start(name: string): Script {
  return sh`systemctl start --no-block -- ${name}`;
}

function disable(name: string): Script {
  return sh`
    if [ "$(readlink ${pathOf(name)})" = /dev/null ]; then rm -f ${pathOf(name)}; fi
    systemctl disable --quiet --no-reload -- ${name} 2>/dev/null || :`;
}

export function removeFiles(paths: readonly string[]): Script {
  const folders = paths.map((path) => posix.dirname(path)).filter((folder) => folder.endsWith(".d"));
  return sh`rm -f ${paths}; ${folders.length > 0 ? sh`rmdir ${folders} 2>/dev/null || :` : sh`:`}`;
}

/** Stacks share a template, and each has only its own lock. No other user can open root's home, and so hold this one. */
function inTurnForTemplate(script: Script): Script {
  return exclusively(sh`~root`, script);
}

export function install(plan: UnitPlan): Script {
  const { name, template } = plan;
  if (plan.isMasked) return sequence([disable(name), sh`ln -sfn /dev/null ${pathOf(name)}`, reload]);
  return sequence([
    disable(name),
    ...Object.entries(plan.files).map(([path, text]) => putFile(path, text, "644")),
    // Last, as the removal of another instance takes it along only while there is no drop-in.
    template ? inTurnForTemplate(putFile(template.path, template.text, "644")) : sh`:`,
    plan.isEnabled ? sh`said=$(systemctl enable --no-reload -- ${name} 2>&1) || { echo "$said" >&2; exit 1; }` : sh`:`,
    reload,
  ]);
}

/** `halt` runs once no link makes other units depend on this one, and while its own stop commands are still there. */
export function uninstall({ name, files, template }: UnitPlan, halt: Script): Script {
  const instances =
    template && sh`ls ${template.path.replace(/\.service$/, "")}?*.service.d/berth.conf >/dev/null 2>&1`;
  const givenToOthers = Object.keys(files).filter((path) => !path.startsWith(pathOf(name)));
  return sequence([
    sh`linked=$(ls -d /etc/systemd/system/*.requires/${name} ${givenToOthers} 2>/dev/null || :)`,
    disable(name),
    removeFiles(givenToOthers),
    sh`[ -z "$linked" ] || ${reload}`,
    halt,
    removeFiles(Object.keys(files)),
    template && instances ? inTurnForTemplate(sh`${instances} || rm -f ${template.path}`) : sh`:`,
    reload,
  ]);
}

export function restoreOriginal(name: string, { text, isEnabled, isActive }: Original): Script {
  return sequence([
    install({ name, files: text === undefined ? {} : { [pathOf(name)]: text }, isEnabled }),
    isActive ? start(name) : sh`:`,
  ]);
}

/** Fails on the lines that systemd would ignore. Units that it lacks are no fault yet: the same release may bring them. */
export function verify(plan: UnitPlan): Script {
  const copies = Object.entries(filesOf(plan)).map(
    ([path, text]) =>
      sh`copy=$scratch/${path.slice(pathOf("").length)}; mkdir -p "\${copy%/*}"; printf %s ${text} >"$copy"`,
  );
  return sh`
    ${withScratch}
    ${sequence(copies)}
    faults=$(systemd-analyze verify --man=no "$scratch"/${plan.name} 2>&1 | grep -F "$scratch/" | grep -v RestartMode || :)
    [ -z "$faults" ] || { printf '%s\\nMend the unit settings.\\n' "$faults" | sed "s|$scratch/||" >&2; exit 1; }`;
}
