// Writes the unit of a container or a target.
import { isDown, pathOf, type UnitStatus } from "../systemd/status";
import { START_SECONDS, withSuffix } from "../systemd/schema";
import {
  DOCKER,
  execLine,
  headerFor,
  NEEDS_DOCKER,
  sectionsOf,
  unitText,
  type Section,
  type UnitPlan,
} from "../systemd/unit-file";
import { runWords } from "./command";
import { exitCodePath } from "./record";
import { isGroup, type ContainerModel, type GroupModel, type Model, type Relation } from "./schema";

const DOCKER_STOP_SECONDS = 10;
const STOP_MARGIN_SECONDS = 20;

/** What looks like a stand-in, and the noncharacters, with which D-Bus could not show the unit any more. */
const UNSHOWABLE = /^@secret-|\p{Noncharacter_Code_Point}/u;

export interface Rendered {
  readonly plan: UnitPlan;
  /** The words that anyone could read in the unit, by what stands for them there. */
  readonly hidden: Map<string, string>;
}

export function unitNameOf(model: Model): string {
  return isGroup(model)
    ? withSuffix(model.name, "target")
    : withSuffix(model.unit?.name ?? `${model.name}_container`, "service");
}

export function relatedUnits(relations: readonly Relation[] = [], isOptional?: boolean): string[] {
  return relations
    .map((relation) => (typeof relation === "string" ? { container: relation, optional: false } : relation))
    .filter(({ optional = false }) => optional === (isOptional ?? optional))
    .map(({ container }) => (/\.(service|target)$/.test(container) ? container : `${container}_container.service`));
}

export function isStarted(model: Model): boolean {
  return model.unit?.started !== false && (isGroup(model) || !model.unit?.masked);
}

/** Whether an exit with 0 is the end of a job, and no fault. */
export function mayEnd(model: Model): boolean {
  return (
    !isGroup(model) && /^(no|on-failure)/.test(model.restart ?? "") && model.ready === undefined && !model.healthcheck
  );
}

/** Whether it is a job that has run to its end. `status` must have the text of the exit code's file. */
export function isCompleted(model: Model, status: UnitStatus, directory: string): boolean {
  return mayEnd(model) && isDown(status) && status.texts[exitCodePath(directory)] === "0\n";
}

function restartOf({ restart = "always" }: ContainerModel): { Unit: Section; Service: Section } {
  const [policy, retries] = restart.replace("unless-stopped", "always").split(":");
  return {
    Unit:
      retries === undefined
        ? { StartLimitIntervalSec: 0 }
        : { StartLimitIntervalSec: "infinity", StartLimitBurst: Number(retries) + 1 },
    // Direct, so that a dependant goes on waiting when the first start after a boot fails.
    Service: { Restart: policy, RestartSec: 2, RestartMode: "direct" },
  };
}

function renderContainer(model: ContainerModel, directory: string, secrets: readonly string[]): Rendered {
  const hidden = new Map<string, string>();
  const shown = (word: string): string => {
    if (!secrets.some((secret) => word.includes(secret)) && !UNSHOWABLE.test(word)) return word;
    const standIn = `@secret-${hidden.size + 1}`;
    hidden.set(standIn, word);
    return standIn;
  };
  const control = ["/bin/sh", `${directory}/control.sh`];
  const hook = (line: string): string => execLine([...control, "shell", shown(line)]);
  const { unit = {}, needs, neededBy } = model;
  const name = unitNameOf(model);
  // It shares a namespace with these, which a new container of theirs does not have.
  const anchors = relatedUnits([
    ...new Set([model.network, model.pid, model.ipc].flatMap((mode) => /^container:(.+)/.exec(mode ?? "")?.[1] ?? [])),
  ]);
  const own = {
    Unit: {
      Requires: relatedUnits(needs, false),
      Wants: relatedUnits(needs, true),
      After: [...new Set([...relatedUnits(needs), ...anchors])],
      PartOf: anchors,
      Before: relatedUnits(neededBy),
    },
    Service: {
      SyslogIdentifier: model.name,
      SyslogLevelPrefix: false,
      ExecStartPre: [execLine([...control, "prepare"]), ...(unit.beforeStart ?? []).map(hook)],
      ExecStart: execLine([...control, "docker", "run", ...runWords(model, directory).map(shown)], control.length + 2),
      ExecStartPost: [execLine([...control, "ready"]), ...(unit.afterStart ?? []).map(hook)],
      ExecStopPost: `-${execLine([...control, "clean"])}`,
      KillMode: "mixed",
      SuccessExitStatus: "130 143",
      TimeoutStartSec: unit.startTimeoutSeconds ?? START_SECONDS,
      TimeoutStopSec: unit.stopTimeoutSeconds ?? (model.stopTimeout ?? DOCKER_STOP_SECONDS) + STOP_MARGIN_SECONDS,
    },
    Install: { RequiredBy: relatedUnits(neededBy, false), WantedBy: relatedUnits(neededBy, true) },
  };
  const text = unitText(
    headerFor(directory),
    sectionsOf(unit, `Container ${model.name}`),
    NEEDS_DOCKER,
    own,
    restartOf(model),
    unit.extra,
  );
  const isEnabled = unit.enabled !== false && !unit.masked;
  return { plan: { name, files: { [pathOf(name)]: text }, isEnabled, isMasked: unit.masked }, hidden };
}

/** A target starts what it wants, but stops only what says that it is a part of it. Hence the drop-ins. */
function renderGroup(model: GroupModel, directory: string): UnitPlan {
  const { unit = {}, units } = model;
  const [name, header] = [unitNameOf(model), headerFor(directory)];
  const text = unitText(
    header,
    sectionsOf(unit, `Group ${model.name}`),
    // Left active through Docker's stop, it would start nothing when Docker is back.
    { Unit: { Wants: units, After: [DOCKER, ...units], PartOf: DOCKER } },
    unit.extra,
  );
  const dropIns = units.map(
    (member) => [`${pathOf(member)}.d/berth-${name}.conf`, unitText(header, { Unit: { PartOf: name } })] as const,
  );
  return { name, files: { [pathOf(name)]: text, ...Object.fromEntries(dropIns) }, isEnabled: unit.enabled !== false };
}

export function renderUnit(model: Model, directory: string, secrets: readonly string[]): Rendered {
  return isGroup(model)
    ? { plan: renderGroup(model, directory), hidden: new Map() }
    : renderContainer(model, directory, secrets);
}
