// Reads a stack as a deployment would, and makes a throw-away one of it.
import { InputError, type Fault } from "../common/errors";
import { asList, mapValues, type Path } from "../common/json";
import type { Step } from "../common/step";
import { suggest } from "../common/suggest";
import type { Model } from "../compose/model";
import { resolveModel, type LocalFiles, type Surroundings } from "../compose/resolve";
import { assertWatchFits } from "../release/schema";
import { isolate, sharedWithOthers } from "./isolate";
import type { EnvironmentSettings } from "./schema";

/** The options that change what runs go into the model, which Berth judges health by. */
const READ_HERE = /^--(scale|pull|env-file|profile)=|^--build$/;

export interface Plan {
  readonly model: Model;
  readonly files: LocalFiles;
  readonly upOptions: readonly string[];
}

function valuesOf(option: string, { composeOptions }: EnvironmentSettings): string[] {
  return composeOptions.flatMap((word) => (word.startsWith(`--${option}=`) ? [word.slice(option.length + 3)] : []));
}

function assertKnown(names: readonly { path: Path; name: string }[], known: readonly string[], what: string): void {
  const faults = names
    .filter(({ name }) => !known.includes(name))
    .map(({ path, name }): Fault => ({ path, reason: `"${name}" is not ${what}. ${suggest(name, known)}` }));
  if (faults.length > 0) throw new InputError(faults);
}

export async function planEnvironment(
  name: string,
  settings: EnvironmentSettings,
  surroundings: Omit<Surroundings, "defaultName">,
  step: Step,
): Promise<Plan> {
  assertWatchFits(settings);
  const { only, wait, freePorts, in: runner } = settings;
  const [envFiles, profiles] = [valuesOf("env-file", settings), valuesOf("profile", settings)];
  const asked = [
    ...settings.startServices.map((service, index) => ({ path: ["startServices", index], name: service })),
    ...only.map((service, index) => ({ path: ["only", index], name: service })),
    ...(runner === undefined ? [] : [{ path: ["in"], name: runner }]),
  ];
  const args = {
    ...settings,
    projectName: name,
    envFiles: envFiles.length > 0 ? [...(settings.envFiles ?? []), ...envFiles] : settings.envFiles,
    profiles: profiles.length > 0 ? [...(settings.profiles ?? []), ...profiles] : settings.profiles,
    startServices: asked.map((service) => service.name),
    adopt: false,
    removeDataOnDestroy: true,
  };
  const resolved = await resolveModel(args, { ...surroundings, defaultName: name }, step).catch((error: unknown) => {
    if (!(error instanceof InputError)) throw error;
    const blamed = ({ path }: Fault): Path =>
      (path[0] === "startServices" ? asked[Number(path[1])]?.path : undefined) ?? path;
    throw new InputError(error.faults.map((fault) => ({ ...fault, path: blamed(fault) })));
  });
  const { files, onRequest } = resolved;
  const scale = Object.fromEntries(
    valuesOf("scale", settings).map((pair) => [pair.replace(/=.*/, ""), Number(pair.replace(/.*=/, ""))]),
  );
  const isStarted = runner !== undefined && (!onRequest.includes(runner) || settings.startServices.includes(runner));
  const model = isolate(resolved.model, {
    freePorts,
    only,
    scale,
    runner: runner === undefined ? undefined : { name: runner, isStarted },
    bases: mapValues(files.builds, ({ bases }) => bases),
  });
  const known = Object.keys(resolved.model.services);
  assertKnown(
    Object.keys(scale).map((service) => ({ path: ["composeOptions"], name: service })),
    known,
    "a service to scale",
  );
  // With `only`, the defaults for all services still hold for the ones that run.
  assertKnown(
    Object.keys(wait).map((service) => ({ path: ["wait", service], name: service })),
    [...known, ...resolved.dormant],
    "a service",
  );
  for (const risk of sharedWithOthers(model)) step.report.warn(`Not isolated: ${risk}.`);
  const completing = Object.keys(model.services).filter((service) => asList(wait[service]).includes("completion"));
  const pull = valuesOf("pull", settings).at(-1);
  const services = mapValues(model.services, (service) =>
    pull === undefined || service.build ? service : { ...service, pull_policy: pull },
  );
  return {
    model: { ...model, services, jobs: [...new Set([...model.jobs, ...completing])] },
    files,
    upOptions: settings.composeOptions.filter((option) => !READ_HERE.test(option)),
  };
}
