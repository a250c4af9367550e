// SystemdContainer and SystemdTarget: each is one unit on a host.
import { InputError } from "../common/errors";
import { pick, same, type Properties } from "../common/json";
import { currentOf } from "../common/record";
import { hasUnknown, UNKNOWN } from "../common/unknown";
import { strictObject, validate } from "../common/validate";
import { mountsOf } from "../container/command";
import { footprintOf } from "../container/footprint";
import { claimOfPort } from "../container/forms";
import { containerOf, observe } from "../container/observe";
import { optionWords, refusalOf } from "../container/options";
import { recollect } from "../container/rebuild";
import { directoryOf, runtimeOf, type Revision } from "../container/record";
import { Site } from "../container/site";
import { resolveContainer } from "../container/resolve";
import { containerShape, groupShape, isGroup, lifeShape, placementShape, sourcesShape } from "../container/schema";
import type { ContainerArguments, Model } from "../container/schema";
import { secretsOf, UnitTarget } from "../container/target";
import { destroy } from "../container/teardown";
import { isStarted, renderUnit, unitNameOf } from "../container/unit";
import { statusOf } from "../docker/inspected";
import { warnOfWidening } from "../docker/permission-schema";
import { sh } from "../host/script";
import { fleetShape } from "../release/batches";
import { assertWatchFits, releaseShape } from "../release/schema";
import { judgeRisks } from "../risks";
import { assertNoSecrets, ownName } from "../systemd/schema";
import { assertSystemd } from "../systemd/status";
import { changedLines } from "../systemd/unit-file";
import { namesInProgram } from ".";
import { exposureOfRun } from "./exposures";
import { warnIfFrozen } from "./finish";
import { onHost, type HostedKind } from "./hosted";
import { checkReplacement, modelOf, SETTING_KEYS, type Inputs, type Shape, type State } from "./hosted-state";
import type { Operation } from "./resource";

export const systemdContainerSchema = strictObject(
  { ...containerShape, ...sourcesShape, ...placementShape, ...lifeShape, ...fleetShape, ...releaseShape },
  refusalOf,
);
export const systemdTargetSchema = strictObject({ ...groupShape, ...placementShape, ...releaseShape });

function shapeOf(modelKeys: readonly string[]): Shape<Model> {
  return {
    nameKey: "name",
    modelKeys,
    resolvedKey: "unit",
    emptyModel: {},
    claimsOf(model) {
      if (isGroup(model)) return [];
      const storage = mountsOf(model, `/${model.name}`).filter(({ modes }) => !modes.includes("ro"));
      const places = [...storage.map(({ source }) => source), model.dataDirectory ?? []].flat();
      return [unitNameOf(model), ...(model.ports ?? []).flatMap(claimOfPort), ...places];
    },
    outputsOf: (model) => ({ unitName: unitNameOf(model) }),
  };
}

const containerModel = shapeOf([...Object.keys(containerShape), "configs"]);
const groupModel = shapeOf(Object.keys(groupShape));

/** Kept once given: volumes are named after it, and must survive an alias. */
function defaultNameOf({ defaultName }: Properties, operation: Operation): string {
  return typeof defaultName === "string" ? defaultName : (namesInProgram(operation).at(-1) ?? "");
}

function unresolved(properties: Properties, previous: Properties): Properties {
  return { ...pick(properties, SETTING_KEYS), name: properties.name ?? previous.name ?? UNKNOWN, unit: UNKNOWN };
}

function inputsOf(
  shape: Shape<Model>,
  args: Properties,
  model: Model,
  previous: Properties,
  operation: Operation,
): Inputs {
  const inputs = {
    ...pick(args, [...SETTING_KEYS, "adopt"]),
    ...model,
    defaultName: defaultNameOf(previous, operation),
  } as Properties as Inputs;
  if (operation.member === undefined) warnIfFrozen(inputs, operation.report);
  checkReplacement(shape, inputs, previous, operation);
  return inputs;
}

async function checkContainer(properties: Properties, previous: Properties, operation: Operation): Promise<Properties> {
  const { run, urn, secrets } = operation;
  const args = validate(systemdContainerSchema, properties);
  if (!args || hasUnknown(pick(args, Object.keys(sourcesShape)))) return unresolved(properties, previous);
  assertWatchFits(args);
  const own = pick(args, Object.keys({ ...containerShape, ...sourcesShape })) as ContainerArguments;
  const surroundings = {
    projectDirectory: run.projectDirectory,
    defaultName: defaultNameOf(previous, operation),
    secrets,
  };
  const { model, sources } = await resolveContainer(own, surroundings);
  warnOfWidening(sources.configs, model.permissions, operation.report);
  run.containerSources.set(urn, sources);
  const words = [...optionWords({ ...model }), `--network=${model.network}`, ...(model.extraArgs ?? [])];
  const mounts = mountsOf(model, "/data").map(({ source, modes }) => ({
    path: source,
    isReadOnly: modes.includes("ro"),
  }));
  judgeRisks([exposureOfRun(model.name, model.image, words, mounts)], run.config.risks, args.finish, operation.report);
  return inputsOf(containerModel, args, model, previous, operation);
}

function checkGroup(properties: Properties, previous: Properties, operation: Operation): Promise<Properties> {
  const args = validate(systemdTargetSchema, properties);
  if (!args) return Promise.resolve(unresolved(properties, previous));
  const { name = defaultNameOf(previous, operation), units, unit } = args;
  assertNoSecrets(unit, ["unit"], operation.secrets);
  if (!ownName.safeParse(name).success) {
    throw InputError.at(["name"], `is missing, and "${name}" is no name for a unit. Give one.`);
  }
  return Promise.resolve(
    inputsOf(groupModel, args, { name: name.replace(/\.target$/, ""), units, unit }, previous, operation),
  );
}

function actionOf(
  from: Model | undefined,
  to: Model | undefined,
  { drift, awaitsRestart }: Partial<State>,
): string | undefined {
  const hasDrifted = drift !== undefined;
  if (!to) return from && "removes";
  if (!isStarted(to)) return from && isStarted(from) ? "stops" : hasDrifted ? "repairs" : undefined;
  if (!from || !isStarted(from)) return "starts";
  const mayRestart = !isGroup(to) && to.unit?.restartOnChange !== false;
  if (mayRestart && (awaitsRestart || !same(runtimeOf(from), runtimeOf(to)))) return "restarts";
  return hasDrifted
    ? "repairs"
    : mayRestart && to.pull === "always"
      ? "pulls, and for a new image restarts"
      : undefined;
}

function unitsOn(
  type: "container" | "target",
  shape: Shape<Model>,
  check: HostedKind<Model, Site>["check"],
): HostedKind<Model, Site> {
  return {
    ...shape,
    kind: type,
    check,

    lockOf: ({ name, directory }) => ({
      directory: sh`${directoryOf(String(name), type, directory)}`,
      subject: `${type} ${String(name)}`,
      requirements: { action: "use systemd", script: assertSystemd },
    }),

    open: ({ host, name, directory }, { run, urn }, step, lock) =>
      Site.open(run.hosts.get(host), directoryOf(String(name), type, directory), urn, step, lock),

    recollect: async (site, { model, number }, { secrets }, step) =>
      number === undefined ? undefined : recollect(site, { model, number, secrets: secretsOf(model, secrets) }, step),

    footprintOf: (model, place, current) => footprintOf(model, place, (current as Revision | undefined)?.image),

    targetFor: (site, wanted, { run, urn }, { isLeaving, isUnchecked }) =>
      new UnitTarget(site, {
        ...wanted,
        sources: isLeaving || isUnchecked || type === "target" ? { configs: {} } : run.containerSources.of(urn),
      }),

    observe,

    async reobserve(site, step) {
      if (!site.isRecorded && !site.isLost) return undefined;
      const observed = await observe(site, step);
      for (const path of observed.dropIns) {
        step.report.warn(`${path} alters the unit. Berth did not write it, and leaves it.`);
      }
      return observed;
    },

    async partsOn(site, step) {
      const model = currentOf(site.record)?.model;
      if (!model || isGroup(model)) return [];
      const container = await containerOf(site, model, step);
      return [{ name: model.name, image: model.image, status: container ? statusOf(container) : "not running" }];
    },

    async logsOn({ host, record }, { services, tail, follow, output }, { signal }) {
      const model = currentOf(record)?.model;
      if (!model || isGroup(model) || (services.length > 0 && !services.includes(model.name))) return void output.end();
      const options = [`--unit=${unitNameOf(model)}`, `--lines=${tail}`, ...(follow ? ["--follow"] : [])];
      const script = sh`journalctl --quiet --no-pager --output=cat ${options} | while IFS= read -r line; do printf '%s | %s\n' ${model.name} "$line"; done`;
      await host.run("read the journal", script, { signal, output });
    },

    destroy: (site, inputs, removeData, step) => destroy(site, modelOf(shape, inputs), removeData, step),

    describePlan(from, to, state, { secrets }) {
      const filesOf = (model: Model | undefined): Record<string, string> => {
        const hidden = model ? secretsOf(model, secrets) : [];
        const plan = model && renderUnit(model, directoryOf(model.name, type, state.directory), hidden).plan;
        return plan && !plan.isMasked ? plan.files : {};
      };
      const [action, model] = [actionOf(from, to, state), to ?? from];
      const lines = changedLines(filesOf(from), filesOf(to)).map((line) => line.replaceAll(UNKNOWN, "(known at up)"));
      if (!model || (action === undefined && lines.length === 0)) return undefined;
      return {
        text: [action ? `${action} ${unitNameOf(model)}` : "restarts nothing", ...lines].join("\n"),
        restarts: action !== undefined,
      };
    },

    describeParts: (model) => ({
      parts: { [unitNameOf(model)]: isGroup(model) ? "its units" : model.image },
      place: "",
    }),
  };
}

export const systemdContainer = onHost(unitsOn("container", containerModel, checkContainer));
export const systemdTarget = onHost(unitsOn("target", groupModel, checkGroup));
