// How each type of launcher is checked, read, installed and removed.
import { posix } from "node:path";
import { poll, withStatus, type Step } from "../../common/step";
import { editCrontab, readCrontab } from "../../host/crontab";
import { putFile } from "../../host/files";
import type { Host } from "../../host/host";
import { sequence, sh, type Script } from "../../host/script";
import { install, reload, restoreOriginal, start, stopAlone, uninstall, verify } from "../../systemd/install";
import {
  assertSystemd,
  claimUnit,
  filesOf,
  installationDrift,
  isActive,
  isDown,
  NEEDS_ROOT,
} from "../../systemd/status";
import { printFiles, readUnit, textsFrom, type Original } from "../../systemd/status";
import { headerFor } from "../../systemd/unit-file";
import { cronMark, CRONTAB, type Launcher } from "./launcher";

/** Where a launcher is. */
export interface Place {
  readonly host: Host;
  readonly directory: string;
  readonly projectName: string;
}

interface Mechanism {
  /** Fails where the user or the host cannot have it. */
  requirements(launcher: Launcher): Script;
  /** Why the host would not run it at boot, though it could be installed and removed. */
  obstacle?(place: Place, step: Step): Promise<string | undefined>;
  /** Throws if the name is someone else's, unless that is to be adopted. */
  claim(launcher: Launcher, place: Place, adopt: boolean, step: Step): Promise<Original | undefined>;
  drift(launcher: Launcher, place: Place, step: Step): Promise<string | undefined>;
  /** For containers that run already, and that it leaves running. */
  install(launcher: Launcher, place: Place, step: Step): Promise<void>;
  remove(launcher: Launcher, place: Place, original: Original | undefined): Script;
}

export function withoutStopping({ directory }: Place, script: Script): Script {
  const flag = `${directory}/keep-running`;
  return sh`(trap ${sh`rm -f ${flag}`.source} EXIT; trap 'exit 143' HUP INT PIPE TERM; : >${flag}; ${script}\n)`;
}

const systemd: Mechanism = {
  requirements: (launcher) => sequence([assertSystemd, verify(launcher)]),

  async claim(launcher, { host, directory }, adopt, step) {
    const status = await readUnit(host, launcher.name, Object.keys(filesOf(launcher)), step);
    return claimUnit(launcher, status, headerFor(directory), adopt, launcher.template ? "boot.template" : "boot.name");
  },

  async drift(launcher, { host }, step) {
    const status = await readUnit(host, launcher.name, Object.keys(filesOf(launcher)), step);
    const running = isActive(status) ? undefined : status.properties.ActiveState?.replace("inactive", "stopped");
    return [installationDrift(launcher, status), running].filter(Boolean).join(", ") || undefined;
  },

  async install(launcher, place, step) {
    const { name } = launcher;
    // Installed before the stop, which must not run the stop command of a unit that was edited or adopted.
    await place.host.run(
      `install ${name}`,
      sequence([install(launcher), withoutStopping(place, stopAlone(name)), start(name)]),
      {
        signal: step.deadline,
      },
    );
    await withStatus(step.report, (show) =>
      poll(step, async () => {
        const status = await readUnit(place.host, name, [], step);
        if (isDown(status) || status.properties.NRestarts !== "0") {
          throw new Error(`${name} did not start`);
        }
        show(`${name}: starting`);
        return isActive(status) ? undefined : `${name}: starting`;
      }),
    );
  },

  remove: (launcher, place, original) =>
    sequence([
      uninstall(launcher, withoutStopping(place, stopAlone(launcher.name))),
      original ? restoreOriginal(launcher.name, original) : sh`:`,
    ]),
};

async function readInitScript(
  { name }: Launcher,
  { host }: Place,
  step: Step,
): Promise<{ text?: string; isEnabled: boolean }> {
  const script = sh`ls /etc/rc[2-5].d/S[0-9][0-9]${posix.basename(name)} 2>/dev/null || :; ${printFiles([name])}`;
  const [links, ...printed] = (await host.run(`read ${name}`, script, step)).split("\0");
  return { text: textsFrom([name], printed)[name], isEnabled: links !== "" };
}

function register(path: string, isEnabled: boolean): Script {
  const name = posix.basename(path);
  return sh`
    if command -v update-rc.d >/dev/null; then
      update-rc.d -f ${name} remove; ${isEnabled ? sh`update-rc.d ${name} defaults` : sh`:`}
    else chkconfig --del ${name} || :; ${isEnabled ? sh`chkconfig --add ${name}` : sh`:`}
    fi >/dev/null`;
}

const withSystemPath = sh`PATH=$PATH:/usr/sbin:/sbin`;

/** systemd runs init scripts through this generator, which it dropped in version 260. */
const SYSV_GENERATORS = ["/run", "/etc", "/usr/local/lib", "/usr/lib", "/lib"].map(
  (root) => `${root}/systemd/system-generators/systemd-sysv-generator`,
);

const lsb: Mechanism = {
  requirements: () => sh`
    ${withSystemPath}
    [ "$(id -u)" = 0 ] || { echo "$(id -un) may not write init scripts." ${NEEDS_ROOT} >&2; exit 1; }
    command -v update-rc.d >/dev/null || command -v chkconfig >/dev/null ||
      { echo "It has neither update-rc.d nor chkconfig. Set boot to cron." >&2; exit 1; }`,

  async obstacle({ host }, step) {
    const script = sh`
      [ -d /run/systemd/system ] || exit 0
      for generator in ${SYSV_GENERATORS}; do [ ! -f "$generator" ] || exit 0; done
      systemctl --version | { read -r name version _; echo "$name $version"; cat >/dev/null; }`;
    const init = (await host.run("look at the init system", script, step)).trim();
    return init === ""
      ? undefined
      : `boot: ${host.name} has ${init}, which runs no init scripts, so "lsb" starts nothing at boot. Set boot to "systemd".`;
  },

  async claim(launcher, place, adopt, step) {
    const { text, isEnabled } = await readInitScript(launcher, place, step);
    if (text === undefined || text.includes(`\n${headerFor(place.directory)}\n`)) return undefined;
    if (adopt) return { text, isEnabled, isActive: false };
    throw new Error(
      `boot.name: Berth did not write ${launcher.name} for this stack. Set adopt: true to replace it, or choose another name.`,
    );
  },

  async drift(launcher, place, step) {
    const { text, isEnabled } = await readInitScript(launcher, place, step);
    if (text !== launcher.files[launcher.name]) return text === undefined ? "deleted" : "edited";
    return isEnabled ? undefined : "disabled";
  },

  async install({ name, files }, { host }, step) {
    const script = sequence([withSystemPath, putFile(name, files[name] ?? "", "755"), register(name, true)]);
    await host.run(`install ${name}`, script, { signal: step.deadline });
  },

  remove: ({ name }, _, original) =>
    sequence([
      withSystemPath,
      ...(original?.text === undefined
        ? [register(name, false), sh`rm -f ${name}`]
        : [putFile(name, original.text, "755"), register(name, original.isEnabled)]),
      sh`[ ! -d /run/systemd/system ] || ${reload}`,
    ]),
};

const cron: Mechanism = {
  requirements: () => readCrontab,

  claim: () => Promise.resolve(undefined),

  async drift({ files }, place, step) {
    const table = await place.host.run("read the crontab", sh`${readCrontab}; printf %s "$table"`, step);
    const own = table.split("\n").filter((line) => line.endsWith(cronMark(place)));
    return own.length === 0 ? "deleted" : own.join("\n") === files[CRONTAB] ? undefined : "edited";
  },

  async install({ files }, place, step) {
    await place.host.run("edit the crontab", editCrontab(cronMark(place), files[CRONTAB]), { signal: step.deadline });
  },

  remove: (_, place) => editCrontab(cronMark(place), undefined),
};

export const MECHANISMS: Record<Launcher["type"], Mechanism> = { systemd, lsb, cron };
