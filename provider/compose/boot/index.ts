// Keeps a stack's launcher and boot script in step with its revision. A stack without `boot` costs no command here.
import { posix } from "node:path";
import { digestOf, omit, same } from "../../common/json";
import type { Step } from "../../common/step";
import { putFile } from "../../host/files";
import { sh, type Script } from "../../host/script";
import { stopAlone } from "../../systemd/install";
import { journalOf, printFiles, type Original } from "../../systemd/status";
import type { Model } from "../model";
import type { Site } from "../site";
import { launcherNameOf, launcherOf, type Launcher } from "./launcher";
import { MECHANISMS, withoutStopping, type Place } from "./mechanisms";
import { bootScript } from "./script";

function placeOf({ host, layout, projectName }: Site): Place {
  return { host, directory: layout.directory, projectName };
}

function isSameSlot(a: Launcher, b: Launcher | undefined): boolean {
  return a.type === b?.type && a.name === b.name;
}

/** Finds what would keep the launcher from being installed, and gives what it would replace. */
export async function checkBoot(site: Site, model: Model, adopt: boolean, step: Step): Promise<Original | undefined> {
  const launcher = launcherOf(model, site.layout.directory);
  const installed = site.record.launchers ?? [];
  const obstacle = launcher && (await MECHANISMS[launcher.type].obstacle?.(placeOf(site), step));
  if (obstacle !== undefined) {
    // On a host that was upgraded under the stack, an urgent release or a rollback must still go out.
    if (!installed.some(({ type }) => type === launcher?.type)) throw new Error(obstacle);
    step.report.warn(obstacle);
  }
  for (const each of [...installed.filter((old) => !isSameSlot(old, launcher)), ...(launcher ? [launcher] : [])]) {
    await site.host.run(`use boot: "${each.type}"`, MECHANISMS[each.type].requirements(each), step);
  }
  if (!launcher || installed.some((old) => isSameSlot(old, launcher))) return undefined;
  // systemd makes a unit of the init script that is about to go.
  if (installed.some(({ type, name }) => type === "lsb" && `${posix.basename(name)}.service` === launcher.name)) {
    return undefined;
  }
  return MECHANISMS[launcher.type].claim(launcher, placeOf(site), adopt, step);
}

/** The units that start the stack, by any of these models. */
export function unitsOf({ layout }: Site, ...models: (Model | undefined)[]): string[] {
  const names = models.flatMap((model) =>
    model?.boot?.type === "systemd" ? [launcherNameOf(model, layout.directory)] : [],
  );
  return [...new Set(names)];
}

/** A unit that is still trying to start the old containers would get in the way of the release. */
export function pauseScript(site: Site, name: string): Script {
  return sh`[ "$(systemctl is-active -- ${name})" != activating ] || ${withoutStopping(placeOf(site), stopAlone(name))}`;
}

export async function pauseBoot(site: Site, step: Step): Promise<void> {
  for (const { name } of (site.record.launchers ?? []).filter(({ type }) => type === "systemd")) {
    await site.host.run(`stop ${name}`, pauseScript(site, name), { signal: step.deadline });
  }
}

/** Removes the launchers but `kept`, and leaves the containers running. In a rollback, what one had replaced comes back. */
export async function removeBoot(
  site: Site,
  kept: Launcher | undefined,
  isRollback: boolean,
  step: Step,
): Promise<void> {
  const { launchers = [] } = site.record;
  const others = launchers.filter((launcher) => !isSameSlot(launcher, kept));
  if (others.length === 0) return;
  for (const launcher of others) {
    const script = MECHANISMS[launcher.type].remove(
      launcher,
      placeOf(site),
      isRollback ? launcher.original : undefined,
    );
    await site.host.run(`remove ${launcher.name}`, script, { signal: step.deadline });
  }
  if (!kept) {
    await site.host.run(
      "remove the boot script",
      sh`rm -f ${[site.layout.path("boot.sh"), site.layout.path("boot.log"), site.layout.path("boot.starts")]}`,
      step,
    );
  }
  const left = launchers.filter((launcher) => !others.includes(launcher));
  await site.save({ launchers: left.length > 0 ? left : undefined }, step);
}

interface Healthy {
  readonly model: Model;
  readonly images: Record<string, string>;
  /** The services that have run to their end. */
  readonly completed: readonly string[];
  readonly isRollback: boolean;
  readonly original?: Original;
}

/** For containers that have just passed their health check. */
export async function applyBoot(
  site: Site,
  { model, images, completed, isRollback, original }: Healthy,
  step: Step,
): Promise<void> {
  const { host, layout } = site;
  const wanted = launcherOf(model, layout.directory);
  await removeBoot(site, wanted, isRollback, step);
  if (!wanted) return;
  const [installed] = site.record.launchers ?? [];
  const script = bootScript(model, images, completed, layout.directory);
  await site.save(
    { launchers: [{ ...wanted, original: installed?.original ?? original }], bootDigest: digestOf(script) },
    step,
  );
  const copy =
    original?.text === undefined
      ? sh`:`
      : putFile(`${layout.directory}/adopted-${posix.basename(wanted.name)}`, original.text, "600");
  await host.run(
    "write the boot script",
    sh`${copy}; ${putFile(layout.path("boot.sh"), script, "600")}; rm -f ${`${layout.directory}/keep-running`}; sh ${layout.path("boot.sh")} note`,
    step,
  );
  const mechanism = MECHANISMS[wanted.type];
  const isInstalled =
    installed &&
    same(omit({ ...installed }, ["original"]), wanted) &&
    !(await mechanism.drift(wanted, placeOf(site), step));
  if (!isInstalled) await mechanism.install(wanted, placeOf(site), step);
}

export async function bootDrift(site: Site, step: Step): Promise<Record<string, string>> {
  const [launcher] = site.record.launchers ?? [];
  if (!launcher) return {};
  const [problem, printed] = await Promise.all([
    MECHANISMS[launcher.type].drift(launcher, placeOf(site), step),
    site.host.run("read the boot script", printFiles([site.layout.path("boot.sh")]), step),
  ]);
  const script = printed.slice("\0+".length);
  return {
    ...(problem !== undefined && { [launcher.name]: problem }),
    ...(digestOf(script) !== site.record.bootDigest && { "boot.sh": script === "" ? "deleted" : "edited" }),
  };
}

export function diagnoseBoot({ host, record }: Site, step: Step): Promise<string> {
  const unit = record.launchers?.find(({ type }) => type === "systemd");
  return unit ? journalOf(host, unit.name, "-1min", step) : Promise.resolve("");
}
