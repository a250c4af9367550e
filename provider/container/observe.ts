import { openOf } from "../common/history";
import { digestOf, same } from "../common/json";
import { currentOf, LEFT_UNFINISHED } from "../common/record";
import type { Step } from "../common/step";
import { endpointsOf, type Endpoint } from "../docker/endpoints";
import type { Inspected } from "../docker/inspected";
import { recordedIn, type Observation } from "../docker/observation";
import { sh } from "../host/script";
import {
  filesOf,
  foreignDropIns,
  installationDrift,
  isActive,
  isDown,
  readUnit,
  type UnitStatus,
} from "../systemd/status";
import type { UnitPlan } from "../systemd/unit-file";
import { hasEnded } from "./jobs";
import { exitCodePath, fingerprintOf, privatePaths, type Revision } from "./record";
import type { Site } from "./site";
import { isGroup, type Model } from "./schema";
import { isStarted, renderUnit } from "./unit";

function runningDrift(
  site: Site,
  current: Revision | undefined,
  status: UnitStatus,
  container: Inspected | undefined,
): string | undefined {
  const { ActiveState, SubState } = status.properties;
  const { record, directory } = site;
  const { pending, running } = record;
  if (pending && (!current || running !== fingerprintOf(current))) {
    const detail = `(${container?.Config.Image ?? "no container"}, ${ActiveState})`;
    if (!current || pending.revisions.some((each) => fingerprintOf(each) === running)) {
      return `${LEFT_UNFINISHED} ${detail}`;
    }
    // It may run either revision. A target runs nothing of its own.
    if (running === undefined && isStarted(current.model) && !isGroup(current.model)) {
      return `its restart was cut short ${detail}`;
    }
  }
  // A change of the unit alone, as any of a target is, shows in no fingerprint.
  const open = openOf(record);
  const planOf = ({ model, secrets }: Revision): UnitPlan => renderUnit(model, directory, secrets).plan;
  if (open && current && !same(planOf(open), planOf(current)) && same(record.installed.at(-1), planOf(open))) {
    return `${LEFT_UNFINISHED} (its unit file, ${ActiveState})`;
  }
  if (!current || !isStarted(current.model)) return isDown(status) ? undefined : "started";
  if (isActive(status) || hasEnded(site, current, status)) return undefined;
  return ActiveState === "inactive" ? "stopped" : `${ActiveState} (${SubState})`;
}

function filesDrift({ record, directory }: Site, status: UnitStatus): string | undefined {
  const texts = privatePaths(directory).flatMap((path) => status.texts[path] ?? []);
  return record.pending || digestOf(texts) === record.filesDigest
    ? undefined
    : `its files in ${directory} are edited or deleted`;
}

export async function containerOf(
  { host }: Site,
  model: Model | undefined,
  step: Step,
): Promise<Inspected | undefined> {
  if (!model || isGroup(model)) return undefined;
  // Asking a Docker that is stopped would start it, through its socket.
  const script = sh`systemctl is-active --quiet docker.service && docker container inspect -- ${model.name} 2>/dev/null || :`;
  return (JSON.parse((await host.run("inspect the container", script, step)) || "[]") as Inspected[])[0];
}

export async function observe(site: Site, step: Step): Promise<Observation<Model> & { dropIns: string[] }> {
  const { host, record, directory } = site;
  const [current, plan] = [currentOf(record), record.installed.at(-1)];
  const model = (current ?? record.pending?.revisions.at(-1))?.model;
  const [status, container, address] = await Promise.all([
    plan &&
      readUnit(
        host,
        plan.name,
        [...Object.keys(filesOf(plan)), ...privatePaths(directory), exitCodePath(directory)],
        step,
      ),
    containerOf(site, model, step),
    host.address(),
  ]);
  const problems =
    plan && status
      ? [
          installationDrift(plan, status),
          filesDrift(site, status),
          runningDrift(site, current, status, container),
        ].filter(Boolean)
      : [];
  const endpoints: Endpoint[] =
    model && container ? endpointsOf([{ ...container, service: model.name, replica: 1 }], address) : [];
  return {
    ...recordedIn(record),
    drift: plan && problems.length > 0 ? { [plan.name]: problems.join(", ") } : {},
    endpoints,
    awaitsRestart: (current && status && isActive(status) && record.running !== fingerprintOf(current)) || undefined,
    dropIns: plan && status ? foreignDropIns(plan.name, status) : [],
  };
}
