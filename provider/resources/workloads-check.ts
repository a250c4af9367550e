import type { z } from "zod";
import { InputError } from "../common/errors";
import { filterValues, mapValues, pick, type Properties } from "../common/json";
import { BOOKKEEPING, runStep, type Step } from "../common/step";
import { hasUnknown, UNKNOWN } from "../common/unknown";
import { validate } from "../common/validate";
import { assertNoHostChecks, assertWatchFits } from "../release/schema";
import type { Group } from "../workload/platform";
import type { Unpublished } from "../workload/ports";
import { specOf, type ServiceArguments } from "../workload/schema";
import { assertFeasible, learnLiveSecrets, survey, type Request } from "../workload/survey";
import { judgeRisks } from "../risks";
import { workloadsOf } from "./exposures";
import { warnIfFrozen } from "./finish";
import type { Operation } from "./resource";
import { orNothing, PLACE_KEYS, SETTING_KEYS, type Inputs, type ListKey } from "./workloads-state";

const OPTION_KEYS = ["batchSize", "intervalMillis", "startFirst", "container"];

/** What tells a RancherUpgrade from a KubernetesUpgrade. */
export interface Platform {
  readonly schema: z.ZodType<Properties>;
  readonly listKey: ListKey;
  readonly unpublished: Unpublished;
  /** Fills in from the stack's config what `place` leaves open. The place that it gives names things by id. */
  locate(
    place: Properties,
    operation: Operation,
    step: Step,
  ): Promise<{ url: string; place: Properties; group: Group }>;
}

export function requestOf(inputs: Inputs, listKey: ListKey): Request {
  return { specs: inputs[listKey] ?? {}, options: inputs.options ?? {}, createMissing: inputs.createMissing, listKey };
}

export function claimOf(group: Group, name: string): string {
  return `${group.address}/${name.toLowerCase()}`;
}

/** Two resources on one service would undo each other at every run. */
function claim(group: Group, names: readonly string[], listKey: ListKey, { run, urn }: Operation): void {
  for (const [index, name] of names.entries()) {
    const key = claimOf(group, name);
    const twin = names.slice(0, index).find((other) => claimOf(group, other) === key);
    const claimant = run.claims.get(key) ?? urn;
    if (twin !== undefined || claimant !== urn) {
      throw InputError.at(
        [listKey, name],
        `is also deployed by ${twin === undefined ? claimant : `"${twin}"`}. Name it once.`,
      );
    }
    run.claims.set(key, urn);
  }
}

/** Validates the arguments, also against the server, so that a preview finds a wrong name. */
export async function checkWorkloads(
  platform: Platform,
  properties: Properties,
  operation: Operation,
): Promise<Properties> {
  const { run, urn, report, secrets } = operation;
  const { listKey } = platform;
  const args = validate(platform.schema, properties);
  if (!args) return { ...pick(properties, SETTING_KEYS), [listKey]: UNKNOWN };
  const services = args[listKey] as Record<string, ServiceArguments & Properties>;
  const options = mapValues(services, (service) => ({ ...pick(args, OPTION_KEYS), ...pick(service, OPTION_KEYS) }));
  const inputs = {
    ...pick(args, SETTING_KEYS),
    [listKey]: mapValues(services, (service) =>
      specOf(service, args.image as string | undefined, platform.unpublished),
    ),
    options: orNothing(filterValues(options, (each) => orNothing(each) !== undefined)),
  } as Inputs;
  assertNoHostChecks(inputs.verify, ["verify"], "this resource has no host. Remove it.");
  assertWatchFits(inputs);
  judgeRisks(workloadsOf(listKey, inputs[listKey] ?? {}), run.config.risks, inputs.finish, report);
  if (operation.member === undefined) warnIfFrozen(inputs, report);
  const names = Object.keys(services);
  if (names.length === 0) return inputs;
  const asked = pick(args, PLACE_KEYS);
  if (hasUnknown([asked, options])) return { ...inputs, [listKey]: UNKNOWN };

  return runStep({ report, signal: run.signal }, BOOKKEEPING, async (step) => {
    const { url, place, group } = await platform.locate(asked, operation, step);
    const request = requestOf(inputs, listKey);
    claim(group, names, listKey, operation);
    const live = await survey(group, names, request.options, step);
    learnLiveSecrets(live, [request.specs], secrets);
    if (inputs.finish !== "rollback") await assertFeasible(live, request, step);
    run.surveys.set(urn, live);
    return { ...inputs, url, ...place };
  });
}
