// What has the host run a stack's boot script: a unit, an init script, or a line in a crontab.
import { quote } from "../../host/script";
import { escapePath } from "../../systemd/escape";
import { START_SECONDS, withSuffix } from "../../systemd/schema";
import { filesOf, pathOf, type Original } from "../../systemd/status";
import {
  changedLines,
  execLine,
  HEADER_START,
  headerFor,
  NEEDS_DOCKER,
  sectionsOf,
  unitText,
} from "../../systemd/unit-file";
import type { Sections, UnitPlan } from "../../systemd/unit-file";
import type { Model } from "../model";
import type { Boot } from "./schema";

const STOP_SECONDS = 120;
const START_MARGIN_SECONDS = 30;
export const CRONTAB = "the crontab";

/** For cron, `files` has the line under the name `the crontab`. */
export interface Launcher extends UnitPlan {
  readonly type: Boot["type"];
  /** What it replaced, until a release is finished. */
  readonly original?: Original;
}

/** Units and init scripts are root's, so their folder is known without asking the host. */
function rootDirectory({ projectName }: Model, directory: string | undefined): string {
  return directory?.replace(/\/+$/, "") ?? `/var/lib/berth/${projectName}`;
}

export function launcherNameOf(model: Model, directory: string | undefined): string {
  const { type, name = model.projectName, template } = model.boot ?? {};
  if (type !== "systemd") return type === "lsb" ? `/etc/init.d/${name}` : CRONTAB;
  return withSuffix(
    template === undefined ? name : `${template}@${escapePath(rootDirectory(model, directory))}`,
    "service",
  );
}

export function isBootName(name: string, model: Model, directory: string | undefined): boolean {
  return name === "boot.sh" || (model.boot !== undefined && name === launcherNameOf(model, directory));
}

function serviceOf(script: string): Sections {
  const run = (command: string): string => execLine(["/bin/sh", script, command]);
  return {
    Unit: { StartLimitIntervalSec: 0 },
    Service: {
      ExecStart: run("follow"),
      ExecStartPost: run("start"),
      ExecReload: run("reload"),
      ExecStop: run("stop"),
      // A stop in the middle of the start skips ExecStop.
      ExecStopPost: run("stopped"),
      SyslogLevelPrefix: false,
      Restart: "on-failure",
      RestartSec: "500ms",
      RestartMode: "direct",
    },
  };
}

function unitOf(model: Model, boot: Boot, directory: string): UnitPlan {
  const [name, header] = [launcherNameOf(model, directory), headerFor(directory)];
  const common = sectionsOf(boot, `Compose project ${model.projectName}`);
  const Service = {
    SyslogIdentifier: model.projectName,
    // The script has its own deadline, and says which service it was waiting for.
    TimeoutStartSec: (boot.startTimeoutSeconds ?? START_SECONDS) + START_MARGIN_SECONDS,
    TimeoutStopSec: boot.stopTimeoutSeconds ?? STOP_SECONDS,
  };
  const isEnabled = boot.enabled !== false;
  if (boot.template === undefined) {
    const text = unitText(header, common, NEEDS_DOCKER, serviceOf(`${directory}/boot.sh`), { Service }, boot.extra);
    return { name, isEnabled, files: { [pathOf(name)]: text } };
  }
  const shared = { Unit: { Description: "Compose project in %f" }, Service: { WorkingDirectory: "%f" } };
  return {
    name,
    isEnabled,
    template: {
      path: pathOf(`${boot.template}@.service`),
      text: unitText(`${HEADER_START}, and shared by its instances.`, shared, NEEDS_DOCKER, serviceOf("boot.sh")),
    },
    files: { [`${pathOf(name)}.d/berth.conf`]: unitText(header, common, { Service }, boot.extra) },
  };
}

function initScript({ projectName }: Model, { name = projectName, description }: Boot, directory: string): string {
  const run = `/bin/sh ${quote(`${directory}/boot.sh`)}`;
  return `#!/bin/sh
${headerFor(directory)}
### BEGIN INIT INFO
# Provides:          ${name}
# Required-Start:    $remote_fs $network
# Required-Stop:     $remote_fs $network
# Should-Start:      docker
# Should-Stop:       docker
# Default-Start:     2 3 4 5
# Default-Stop:      0 1 6
# Short-Description: ${description ?? `Compose project ${projectName}`}
### END INIT INFO
case $1 in
  start | stop | reload | status) exec ${run} "$1" ;;
  force-reload) exec ${run} reload ;;
  restart) ${run} stop && exec ${run} start ;;
  *) echo "Usage: $0 start | stop | restart | reload | force-reload | status" >&2; exit 2 ;;
esac
`;
}

export function cronMark({ projectName }: Pick<Model, "projectName">): string {
  return ` # berth:${projectName}`;
}

/** Cron takes a % for a line end, and its kinds disagree on how a backslash escapes one. */
function cronLine(model: Model, directory: string): string {
  if (/[%\\\p{Cc}]/u.test(directory)) {
    throw new Error(
      `directory: ${JSON.stringify(directory)} has a %, a backslash or a line break, which cron cannot take. Name another.`,
    );
  }
  return `@reboot cd ${quote(directory)} && /bin/sh boot.sh start >boot.log 2>&1${cronMark(model)}`;
}

export function launcherOf(model: Model, directory: string): Launcher | undefined {
  const { boot } = model;
  if (!boot) return undefined;
  if (boot.type === "systemd") return { type: boot.type, ...unitOf(model, boot, directory) };
  const name = launcherNameOf(model, directory);
  const text = boot.type === "lsb" ? initScript(model, boot, directory) : cronLine(model, directory);
  return { type: boot.type, name, files: { [name]: text }, isEnabled: true };
}

/** The changed lines, for a preview. */
export function describeBoot(from: Model | undefined, to: Model | undefined, directory: string | undefined): string[] {
  const textsOf = (model: Model | undefined): Record<string, string> => {
    const place =
      model?.boot?.type === "cron" ? (directory ?? "<the stack's folder>") : model && rootDirectory(model, directory);
    const launcher = model && launcherOf(model, place ?? "");
    return launcher ? filesOf(launcher) : {};
  };
  return changedLines(textsOf(from), textsOf(to));
}
