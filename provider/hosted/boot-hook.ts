// Has a host start the warden at its next boot: by a unit where the user may write one, and else by cron.
import { digestOf } from "../common/json";
import { editCrontab } from "../host/crontab";
import { putFile } from "../host/files";
import { quote, sh, type Script } from "../host/script";
import { DOCKER, execLine, headerFor, UNIT_FOLDER, unitText } from "../systemd/unit-file";

export const NO_HOOK = "no-hook";

const WANTS = `${UNIT_FOLDER}/multi-user.target.wants`;
const usesSystemd = sh`[ -d /run/systemd/system ] && [ -w ${UNIT_FOLDER} ]`;
/** On macOS, an edit of the crontab waits for a click. */
const hasCron = sh`[ -d /proc/sys ] && command -v crontab >/dev/null`;

function nameOf(directory: string): string {
  return `berth-undo-${digestOf(directory).slice(0, 12)}`;
}

/** Cron takes a % for a line end, and its kinds disagree on how a backslash escapes one. */
function cronWord(path: string): string {
  return /[%\\\p{Cc}]/u.test(path) ? `"$(echo ${Buffer.from(path).toString("base64")} | base64 -d)"` : quote(path);
}

/** Prints `NO_HOOK` where neither way is open. The unit counts from the next boot only, so systemd is not reloaded. */
export function installHook(directory: string, warden: string, before: readonly string[]): Script {
  const name = nameOf(directory);
  const unit = `${UNIT_FOLDER}/${name}.service`;
  const text = unitText(headerFor(directory), {
    Unit: { Description: "Undo an upgrade that was not verified", After: [DOCKER], Before: [...before] },
    // A warden whose first try fails goes on in the background.
    Service: { Type: "oneshot", KillMode: "process", ExecStart: execLine(["/bin/sh", warden, "boot"]) },
  });
  return sh`
    if ${usesSystemd}; then
      ${putFile(unit, text, "644")}
      mkdir -p -m 755 ${WANTS}; ln -sf ${unit} ${WANTS}/
    elif ${hasCron} && ${editCrontab(` # ${name}`, `@reboot /bin/sh ${cronWord(warden)} >/dev/null 2>&1 # ${name}`)} 2>/dev/null; then :
    else echo ${NO_HOOK}
    fi`;
}

export function removeHook(directory: string): Script {
  const name = nameOf(directory);
  return sh`
    if ${usesSystemd}; then rm -f ${[`${WANTS}/${name}.service`, `${UNIT_FOLDER}/${name}.service`]}
    elif ${hasCron} && crontab -l 2>/dev/null | grep -aqF ${name}; then ${editCrontab(` # ${name}`, undefined)}
    fi`;
}
