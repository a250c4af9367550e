import { posix } from "node:path";
import { z } from "zod";
import { gatherFaults, InputError } from "../common/errors";
import { asProperties, omit, pick, same, type Properties } from "../common/json";
import { MOST_MEMBERS } from "../common/limits";
import { withName } from "../common/parallel";
import { suggest } from "../common/suggest";
import { hasUnknown, UNKNOWN } from "../common/unknown";
import { seconds, strictObject, validate } from "../common/validate";
import { machineOf, type HostSpec } from "../host/schema";
import { preflightSchema } from "../release/config";
import { findCycle } from "../release/order";
import { assertNoHostChecks, checkSchema, RELEASE_KEYS, releaseShape } from "../release/schema";
import { deployableOf, withoutHost } from ".";
import { warnIfFrozen } from "./finish";
import { checkPreflight } from "./preflight";
import { spreadMembers } from "./release-fleet";
import {
  ENTRY_KEYS,
  hostedOf,
  kindOf,
  KINDS,
  operationOf,
  settingsFor,
  withPrefix,
  type Entry,
  type Inputs,
} from "./release-members";
import type { Operation } from "./resource";

const memberName = z.string().regex(/^[A-Za-z0-9][\w.-]*$/, "is not a member's name. Use letters, digits, _, . and -.");
/** Its own resource type validates it. */
const body = z.record(z.string(), z.unknown()).optional();

export const memberSettingsShape = {
  after: z.array(z.string()).optional().describe("Members that must be healthy before this one is upgraded."),
  verify: z.array(checkSchema).optional().describe("Checks that must pass before the members after it start."),
  timeoutSeconds: seconds.optional().describe("Default: the release's."),
};

export const releaseSettingsShape = {
  ...releaseShape,
  forget: z.array(z.string()).default([]).describe("Dropped members to leave as they are, instead of removing them."),
};

export const releaseSchema = strictObject({
  members: z.record(
    memberName,
    strictObject({
      compose: body,
      swarm: body,
      container: body,
      target: body,
      rancher: body,
      kubernetes: body,
      ...memberSettingsShape,
    }),
  ),
  ...releaseSettingsShape,
  preflight: preflightSchema.optional(),
});

function assertOrderly({ members }: Inputs): void {
  const names = Object.keys(members);
  const faults = Object.entries(members).flatMap(([name, { after = [] }]) =>
    after.flatMap((other, index) => {
      if (names.includes(other) || hasUnknown(other)) return [];
      const remedy = suggest(
        other,
        names.filter((each) => each !== name),
      );
      return [{ path: ["members", name, "after", index], reason: `"${other}" is not a member. ${remedy}` }];
    }),
  );
  const cycle = findCycle(Object.entries(members).map(([name, { after = [] }]) => ({ name, after })));
  if (cycle) {
    faults.push({
      path: ["members", cycle[0] ?? "", "after"],
      reason: `makes a cycle: ${cycle.join(" after ")}. Remove one of these.`,
    });
  }
  if (faults.length > 0) throw new InputError(faults);
}

function assertOneKind(name: string, entry: Entry): void {
  const kinds = KINDS.filter((kind) => entry[kind] !== undefined);
  if (kinds.length !== 1) {
    const cause = kinds.length === 0 ? "names nothing to deploy" : `has ${kinds.join(" and ")}`;
    throw InputError.at(["members", name], `${cause}. Give each member one of ${KINDS.join(", ")}.`);
  }
  const kind = kindOf(entry);
  const faults = Object.keys(pick(entry[kind] ?? {}, [...RELEASE_KEYS, "after"])).map((key) => ({
    path: ["members", name, kind, key],
    reason: `does not belong here. Put it ${ENTRY_KEYS.includes(key) ? `beside ${kind}` : "on the Release"}.`,
  }));
  if (faults.length > 0) throw new InputError(faults);
  if (!hostedOf(entry)) {
    assertNoHostChecks(entry.verify ?? [], ["members", name, "verify"], "this member has no host. Remove it.");
  }
}

function assertOneHost({ members, verify }: Inputs): void {
  const hosts = Object.values(members)
    .map(hostedOf)
    .flatMap((hosted) => (hosted ? [hosted.host ?? {}] : []));
  if (hosts.length > 0 && hosts.every((host) => same(host, hosts[0]) || hasUnknown(hosts))) return;
  const cause =
    hosts.length === 0
      ? "no member has a host. Remove it."
      : "the members have several. Move the check into a member's verify.";
  assertNoHostChecks(verify, ["verify"], cause);
}

function assertApart(members: Record<string, Entry>): void {
  const takers = new Map<string, string>();
  for (const [name, entry] of Object.entries(members)) {
    const [kind, hosted] = [kindOf(entry), hostedOf(entry)];
    if (!hosted || hasUnknown(hosted.host)) continue;
    const machine = machineOf(hosted.host as HostSpec | undefined);
    for (const key of ["projectName", "name", "directory"].filter(
      (each) => hosted[each] !== undefined && !hasUnknown(hosted[each]),
    )) {
      const claim = JSON.stringify([
        machine,
        key === "directory" ? key : kind,
        posix.resolve("/", String(hosted[key])),
      ]);
      const taker = takers.get(claim);
      if (taker !== undefined) {
        throw InputError.at(["members", name, kind, key], `is also ${taker}'s, on the same host. Choose another.`);
      }
      takers.set(claim, name);
    }
  }
}

async function checkMember(name: string, args: Inputs, previous: Properties, operation: Operation): Promise<Entry> {
  const entry = args.members[name] ?? {};
  assertOneKind(name, entry);
  const kind = kindOf(entry);
  const earlier = asProperties(previous.members);
  const bodyOf = (member = ""): Properties => asProperties(asProperties(earlier[member])[kind]);
  // A host that is added gets the name that the others have.
  const sibling = Object.keys(earlier).find((other) => withoutHost(other) === withoutHost(name));
  const before = name in earlier ? bodyOf(name) : pick(bodyOf(sibling), ["defaultName"]);
  const type = await deployableOf(kind);
  try {
    const inputs = await type.check(
      { ...entry[kind], ...settingsFor(entry, args) },
      before,
      operationOf(name, operation),
    );
    return { ...pick(entry, ENTRY_KEYS), [kind]: omit(inputs, RELEASE_KEYS) };
  } catch (error) {
    if (error instanceof InputError) throw withPrefix(error, ["members", withoutHost(name), kind]);
    throw withName(name, error);
  }
}

export async function checkRelease(
  properties: Properties,
  previous: Properties,
  operation: Operation,
): Promise<Properties> {
  const args = validate(releaseSchema, properties) as Inputs | undefined;
  return args ? checkMembers(args, previous, operation) : { ...properties, members: UNKNOWN };
}

export async function checkMembers(given: Inputs, previous: Properties, operation: Operation): Promise<Properties> {
  const spread = spreadMembers(given.members);
  if (!spread) return { ...given, members: UNKNOWN };
  const args = { ...given, members: spread };
  if (Object.keys(args.members).length > MOST_MEMBERS) {
    throw InputError.at(["members"], `there are more than ${MOST_MEMBERS}. Split them into several releases.`);
  }
  warnIfFrozen(args, operation.report);
  const checks = Object.keys(args.members).map(
    async (name) => [name, await checkMember(name, args, previous, operation)] as const,
  );
  await Promise.allSettled(checks);
  await gatherFaults([
    () => checkPreflight(args.preflight ?? []),
    () => assertOrderly(args),
    () => assertOneHost(args),
    ...checks.map((check) => () => check),
  ]);
  const members = Object.fromEntries(await Promise.all(checks));
  assertApart(members);
  return { ...args, members };
}
