// Takes a unit from whatever is on the host to one revision, or to nothing. An upgrade and a rollback are both this.
import { digestOf, filterValues, same } from "../common/json";
import { BOOKKEEPING, delayed, during, poll, withStatus, type Step } from "../common/step";
import { lines } from "../common/text";
import { putFile } from "../host/files";
import { sequence, sh, type Script } from "../host/script";
import { forEachUndo } from "../hosted/warden";
import { install, removeFiles, restoreOriginal, start, stop, stopAlone, uninstall } from "../systemd/install";
import { installationDrift, isActive, listIn, readUnit, type UnitStatus } from "../systemd/status";
import { unitsOf } from "../systemd/schema";
import type { UnitPlan } from "../systemd/unit-file";
import { envOf } from "./command";
import { controlScript } from "./control";
import { hasEnded, jobsAfter } from "./jobs";
import { dropPermissions } from "./permissions";
import { exitCodePath, fingerprintOf, privatePaths, storeOf, type Revision, type UnitRecord } from "./record";
import type { Site } from "./site";
import { isGroup, type Model } from "./schema";
import { isStarted, relatedUnits, renderUnit, type Rendered } from "./unit";

export function renderRevision({ model, secrets }: Revision, directory: string): Rendered {
  return renderUnit(model, directory, secrets);
}

/** Lets the commands end despite a cancel or the deadline: systemd would go on with a stop behind the rollback's back. */
function change({ host }: Site, action: string, scripts: readonly Script[], step: Step): Promise<string> {
  step.signal.throwIfAborted();
  return host.run(action, sequence(scripts), { signal: delayed(step.deadline, BOOKKEEPING.seconds) });
}

/** Resources with no order in the program deploy at the same time, so a unit that this one needs may be on its way. */
function awaitUnits({ host }: Site, model: Model, step: Step): Promise<void> {
  const units = [
    ...(isGroup(model) ? model.units : relatedUnits(model.needs, false)),
    ...unitsOf(model.unit?.requires),
  ];
  const script = sh`for unit in ${units}; do [ "$(systemctl show --property=LoadState --value -- "$unit")" != not-found ] || echo "$unit"; done`;
  return withStatus(step.report, (show) =>
    poll(step, async () => {
      const missing = units.length > 0 ? lines(await host.run("look for units", script, step)) : [];
      if (missing.length === 0) return undefined;
      show(`waiting for ${missing.join(", ")}`);
      return `${host.name} has no ${missing.join(", ")}. Deploy that first`;
    }),
  );
}

/** In a rollback, a unit that had replaced someone else's gives the place back. */
export function removalOf(
  plans: readonly UnitPlan[],
  { originals = {}, setAside }: Pick<UnitRecord, "originals" | "setAside">,
  isRollback: boolean,
  hasSuccessor: boolean,
): Script[] {
  const giveBack = setAside ? sh`docker rename -- ${setAside.as} ${setAside.name} 2>/dev/null || :` : sh`:`;
  return plans.flatMap((plan) => {
    const original = isRollback ? originals[plan.name] : undefined;
    const halt = hasSuccessor || isRollback || plan.name.endsWith(".target") ? stopAlone : stop;
    return [uninstall(plan, halt(plan.name)), ...(original ? [giveBack, restoreOriginal(plan.name, original)] : [])];
  });
}

/** Removes the units but `kept`. */
export async function removeUnits(
  site: Site,
  kept: UnitPlan | undefined,
  isRollback: boolean,
  step: Step,
): Promise<void> {
  const { installed, originals = {} } = site.record;
  const others = installed.filter(({ name }) => name !== kept?.name);
  if (others.length === 0) return;
  const scripts = removalOf(others, site.record, isRollback, kept !== undefined);
  await during(step.report, "removing the unit", () => change(site, "remove the unit", scripts, step));
  const left = filterValues(originals, (_, name) => !others.some((plan) => plan.name === name));
  await site.save({ installed: installed.filter((plan) => !others.includes(plan)), originals: left }, step);
}

/** The texts of `privatePaths`. */
export function privateTexts({ directory }: Site, { model, image }: Revision, { hidden }: Rendered): string[] {
  return isGroup(model) ? [] : [envOf(model).file, controlScript(model, image, directory, hidden)];
}

export function placeFiles({ directory }: Site, model: Model, texts: readonly string[]): Script[] {
  const [store, link] = [storeOf(model), `${directory}/files`];
  return [
    ...texts.map((text, index) => putFile(privatePaths(directory)[index] ?? "", text, "600")),
    store === undefined ? sh`rm -f ${link}` : sh`ln -sfn ${`store/${store}`} ${link}`,
  ];
}

/** An adopted unit stops by its own commands, and its container makes way whole: a rollback may need it. */
function makeWay({ record }: Site, name: string): Script[] {
  const { originals, setAside } = record;
  if (!originals?.[name]) return [];
  const putAside =
    setAside &&
    sh`
    if docker container inspect -- ${setAside.name} >/dev/null 2>&1; then
      docker stop -- ${setAside.name} >/dev/null; docker rename -- ${setAside.name} ${setAside.as} 2>/dev/null || :
    fi`;
  return [stopAlone(name), putAside ?? sh`:`];
}

async function activeAmong({ host }: Site, units: readonly string[], step: Step): Promise<string[]> {
  const script = sh`for unit in ${units}; do if systemctl is-active --quiet -- "$unit"; then printf '%s\\n' "$unit"; fi; done`;
  return units.length > 0 ? lines(await host.run("look at the dependants", script, step)) : [];
}

function needsStart(site: Site, revision: Revision, status: UnitStatus, isEdited: boolean): boolean {
  const { model } = revision;
  const { running, pending } = site.record;
  const isCurrent = running === fingerprintOf(revision) && !isEdited;
  if (!isActive(status)) return !(isCurrent && hasEnded(site, revision, status));
  const runsWhatFailed =
    pending?.phase === "rolling-back" && pending.revisions.some((each) => fingerprintOf(each) === running);
  return (
    isGroup(model) || (!isCurrent && (model.unit?.restartOnChange !== false || running === undefined || runsWhatFailed))
  );
}

/** While it exists, the unit runs the revision that the undo returns to, or nothing, and so needs no restart. */
export const RUNS_PREVIOUS = sh`"$undo/runs-previous"`;

/** Says whether it started the unit. */
export async function converge(site: Site, revision: Revision, isRollback: boolean, step: Step): Promise<boolean> {
  const { model } = revision;
  const rendered = renderRevision(revision, site.directory);
  const { plan } = rendered;
  if (isStarted(model) && !isRollback) await awaitUnits(site, model, step);
  const earlier = site.record.installed.filter(({ name }) => name === plan.name);
  const paths = [plan, ...earlier].flatMap(({ files }) => Object.keys(files));
  const status = await readUnit(site.host, plan.name, [...paths, exitCodePath(site.directory)], step);
  const last = earlier.at(-1);
  const isEdited = !last || installationDrift(last, status) === "edited";
  const starts = isStarted(model) && needsStart(site, revision, status, isEdited);
  const dependants = await activeAmong(
    site,
    starts || !isStarted(model) ? [...listIn(status, "RequiredBy"), ...listIn(status, "BoundBy")] : [],
    step,
  );
  await site.save(
    {
      installed: [...site.record.installed.filter((each) => !same(each, plan)), plan],
      dependants: [...new Set([...(site.record.dependants ?? []), ...dependants])],
      jobs: jobsAfter(site, revision, isRollback, status),
      ...(starts && { running: undefined }),
    },
    step,
  );
  await removeUnits(site, plan, isRollback, step);

  const stale = paths.filter((path) => plan.files[path] === undefined);
  const isInstalled = stale.length === 0 && installationDrift(plan, status) === undefined;
  const texts = privateTexts(site, revision, rendered);
  const restart = starts && !isGroup(model) ? [sh`rm -f ${exitCodePath(site.directory)}`, stopAlone(plan.name)] : [];
  // Installed before the stop, so that a start which a dependant asks for meanwhile is the new revision's.
  const scripts = [
    isRollback ? sh`:` : forEachUndo(site.directory, sh`rm -f ${RUNS_PREVIOUS}`),
    ...(last ? [] : makeWay(site, plan.name)),
    isStarted(model) || isGroup(model) ? sh`:` : stop(plan.name),
    ...placeFiles(site, model, texts),
    ...(isInstalled ? [] : [removeFiles(stale), install(plan)]),
    ...restart,
    dropPermissions(site, revision, isRollback),
    isRollback && restart.length > 0 ? forEachUndo(site.directory, sh`touch ${RUNS_PREVIOUS} || :`) : sh`:`,
    starts ? start(plan.name) : !isStarted(model) && isGroup(model) ? sh`systemctl stop -- ${plan.name}` : sh`:`,
  ];
  await during(step.report, `${plan.name}: ${starts ? "starting" : "installing"}`, () =>
    change(site, `install ${plan.name}`, scripts, step),
  );
  await site.save(
    { installed: [plan], filesDigest: digestOf(texts), ...(starts && { running: fingerprintOf(revision) }) },
    step,
  );
  if (isStarted(model) && site.record.running !== fingerprintOf(revision)) {
    step.report.info(
      `${plan.name} is not restarted, as restartOnChange is false. The change takes effect at its next start.`,
    );
  }
  return starts;
}

/** Starts the dependants that a failed start has taken down, and restarts those that are a part of this unit. */
export async function reviveDependants(site: Site, status: UnitStatus, wasStarted: boolean, step: Step): Promise<void> {
  const parts = wasStarted ? listIn(status, "ConsistsOf") : [];
  const dependants = site.record.dependants ?? [];
  if (parts.length + dependants.length === 0) return;
  await site.host.run("start the dependants", revival(sh`${parts}`, sh`${dependants}`), step);
}

/** Both are lists of words. */
export function revival(parts: Script, dependants: Script): Script {
  return sh`
    for unit in ${parts}; do systemctl try-restart --no-block -- "$unit" || :; done
    for unit in ${dependants}; do
      case $(systemctl is-active -- "$unit") in inactive | failed) systemctl start --no-block -- "$unit" || : ;; esac
    done`;
}
