// Reads the services that a resource names, and judges the program against them.
import { InputError, type Fault } from "../common/errors";
import { leaves, valueAt, type Path } from "../common/json";
import { Limiter } from "../common/limiter";
import { all } from "../common/parallel";
import type { Secrets } from "../common/secrets";
import type { Step } from "../common/step";
import { suggestAmong } from "../common/suggest";
import type { Group, Options, Workload } from "./platform";
import { editsOf, project, type Spec } from "./spec";

const READS_AT_ONCE = 8;

export interface Survey {
  readonly group: Group;
  /** By the program's name for them. Those that do not exist are left out. */
  readonly workloads: Map<string, Workload>;
}

/** What the program asks for. */
export interface Request {
  readonly specs: Record<string, Spec>;
  readonly options: Record<string, Options>;
  readonly createMissing: boolean;
  /** The argument that lists the services. */
  readonly listKey: string;
}

export async function survey(
  group: Group,
  names: Iterable<string>,
  options: Request["options"],
  step: Step,
): Promise<Survey> {
  const reads = new Limiter(READS_AT_ONCE);
  const found = await all(new Set(names), async (name): Promise<[string, Workload][]> => {
    const workload = await reads.run(() => group.find(name, options[name] ?? {}, step));
    return workload ? [[name, workload]] : [];
  });
  return { group, workloads: new Map(found.flat()) };
}

/** What stands on the server in the place of a secret, now or after a rollback, is one too. */
export function learnLiveSecrets(
  { workloads }: Survey,
  known: readonly Record<string, Spec>[],
  secrets: Secrets,
): void {
  const walk = (value: unknown, path: Path, live: Spec): void => {
    if (typeof value === "object" && value !== null) {
      for (const [key, item] of Object.entries(value)) walk(item, [...path, key], live);
    } else if (secrets.wouldRedact(String(value))) {
      for (const leaf of leaves(valueAt(live, path))) secrets.add(String(leaf));
    }
  };
  for (const [name, { view }] of workloads) for (const specs of known) walk(specs[name] ?? {}, [], view.spec);
}

export function liveSpecs({ workloads }: Survey, managed: Record<string, Spec>): Record<string, Spec> {
  return Object.fromEntries(
    Object.entries(managed).flatMap(([name, spec]): [string, Spec][] => {
      const live = workloads.get(name)?.view.spec;
      return live ? [[name, project(live, spec)]] : [];
    }),
  );
}

function incompleteParts(wanted: Spec, live: Spec | undefined): Fault[] {
  const containers: [Path, Spec, Spec | undefined][] = [
    [[], wanted, live],
    ...Object.entries(wanted.sidekicks ?? {}).map(([name, spec]): [Path, Spec, Spec | undefined] => [
      ["sidekicks", name],
      spec,
      live?.sidekicks?.[name],
    ]),
  ];
  return containers.flatMap(([path, spec, existing]) => {
    const faults: Fault[] = [];
    if (!existing && spec.image === undefined) {
      const others = live
        ? ` If it should exist: ${suggestAmong(String(path[1]), Object.keys(live.sidekicks ?? {}))}`
        : "";
      faults.push({
        path: [...path, "image"],
        reason: `is missing, and this container is new. Give an image.${others}`,
      });
    }
    if (spec.healthCheck && spec.healthCheck.port === undefined && existing?.healthCheck?.port === undefined) {
      faults.push({
        path: [...path, "healthCheck", "port"],
        reason: "is missing, and this check is new. Give a port.",
      });
    }
    return faults;
  });
}

/** Throws all that is wrong with the request, by what the server has. */
export async function assertFeasible({ group, workloads }: Survey, request: Request, step: Step): Promise<void> {
  const { specs, options, createMissing, listKey } = request;
  const missing = Object.keys(specs).filter((name) => !workloads.has(name));
  const reads = new Limiter(READS_AT_ONCE);
  const clashes = await all(missing, async (name): Promise<Fault[]> => {
    const reason = await reads.run(async () => group.clash?.(name, step));
    return reason === undefined ? [] : [{ path: [listKey, name], reason }];
  });
  if (clashes.flat().length > 0) throw new InputError(clashes.flat());
  const faults: Fault[] = [];
  if (missing.length > 0 && !createMissing) {
    const remedy = "To create it, set createMissing: true.";
    const absence = await group.absence(step);
    if (absence) throw InputError.at(absence.path, `${absence.reason} ${remedy}`);
    const names = await group.names(step);
    for (const name of missing) {
      const sentences = [`is not in ${group.label}.`, names && suggestAmong(name, names), group.caveat, remedy];
      faults.push({ path: [listKey, name], reason: sentences.filter(Boolean).join(" ") });
    }
  }
  for (const [name, spec] of Object.entries(specs)) {
    const live = workloads.get(name);
    if (!live && !createMissing) continue;
    const edits = editsOf(live?.view.spec ?? {}, spec, {}, []);
    const found = [
      ...incompleteParts(spec, live?.view.spec),
      ...group.objections(name, edits, options[name] ?? {}, live),
    ];
    faults.push(...found.map(({ path, reason }) => ({ path: [listKey, name, ...path], reason })));
  }
  if (faults.length > 0) throw new InputError(faults);
}
