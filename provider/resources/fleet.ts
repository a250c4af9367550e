// A ComposeStack or SystemdContainer with `hosts` is a Release with a member on each, named `@web1`.
import { InputError, PartialFailure } from "../common/errors";
import { asList, omit, pick, type Properties } from "../common/json";
import { hasUnknown, UNKNOWN } from "../common/unknown";
import { strictObject, validate } from "../common/validate";
import type { HostSpec } from "../host/schema";
import { FLEET_KEYS } from "../release/batches";
import { RELEASE_KEYS, releaseShape } from "../release/schema";
import { release } from "./release";
import { checkMembers } from "./release-check";
import { nameOn } from "./release-fleet";
import type { Kind, State } from "./release-members";
import type { Operation, Resource } from "./resource";

const settingsSchema = strictObject(releaseShape);

export function isFleet(properties: Properties | undefined): boolean {
  return properties?.members !== undefined;
}

/** Inputs or a state from before there were `hosts`, as those of one member. */
function asFleet(kind: Kind, properties: Properties): Properties {
  if (isFleet(properties) || Object.keys(properties).length === 0) return properties;
  const entry = { [kind]: omit(properties, RELEASE_KEYS) };
  const members = { [nameOn("", properties.host as HostSpec | undefined)]: entry };
  return { ...pick(properties, ["format", "phase", ...RELEASE_KEYS]), verify: [], forget: [], members };
}

/** The outputs that the resource has on one host. */
function withOwnOutputs(kind: Kind, state: Properties): Properties {
  if (state.members === UNKNOWN) {
    return { ...state, projectName: UNKNOWN, name: UNKNOWN, unitName: UNKNOWN, revision: UNKNOWN };
  }
  const bodies = Object.values((state as State).members).map((entry) => entry[kind] ?? {});
  const [endpoints, revisions] = [bodies.map((body) => body.endpoints), bodies.map((body) => body.revision)];
  return {
    ...state,
    ...pick(bodies[0] ?? {}, ["projectName", "name", "unitName"]),
    endpoints: endpoints.includes(UNKNOWN) ? UNKNOWN : endpoints.flatMap(asList),
    revision: hasUnknown(revisions) ? UNKNOWN : Math.max(0, ...revisions.map(Number)),
  };
}

async function checkFleet(
  kind: Kind,
  args: Properties,
  previous: Properties,
  operation: Operation,
): Promise<Properties> {
  const settings = validate(settingsSchema, pick(args, RELEASE_KEYS));
  if (!settings) return { members: UNKNOWN };
  const members = { "": { [kind]: omit(args, RELEASE_KEYS), verify: settings.verify } };
  try {
    return await checkMembers({ ...settings, verify: [], forget: [], members }, asFleet(kind, previous), operation);
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    throw new InputError(error.faults.map(({ path, reason }) => ({ path: path.slice(3), reason })));
  }
}

export function onManyHosts(kind: Kind, alone: Resource): Resource {
  const stored = <Each extends { inputs: Properties }>(resource: Each): Each => ({
    ...resource,
    inputs: asFleet(kind, resource.inputs),
  });
  return {
    check(args, previous, operation) {
      const hasHosts = FLEET_KEYS.some((key) => key in args);
      return hasHosts ? checkFleet(kind, args, previous, operation) : alone.check(args, previous, operation);
    },

    diff(inputs, state, ignored, operation) {
      if (isFleet(inputs)) {
        const difference = release.diff(inputs, asFleet(kind, state), ignored, operation);
        return isFleet(state)
          ? difference
          : Promise.resolve(difference).then(() => ({ changes: [{ path: ["members"], kind: "add" }] }));
      }
      if (isFleet(state)) throw InputError.at(["host"], "cannot take the place of hosts. Give hosts a list of one.");
      return alone.diff(inputs, state, ignored, operation);
    },

    preview: async (inputs, state, operation) =>
      isFleet(inputs)
        ? withOwnOutputs(kind, await release.preview(inputs, state && asFleet(kind, state), operation))
        : alone.preview(inputs, state, operation),

    async apply(resource, operation) {
      if (!isFleet(resource.inputs)) return alone.apply(resource, operation);
      const [state, oldInputs] = [resource.state, resource.oldInputs].map((each) => each && asFleet(kind, each));
      try {
        return withOwnOutputs(kind, await release.apply({ ...resource, state, oldInputs }, operation));
      } catch (error) {
        throw error instanceof PartialFailure
          ? new PartialFailure(error.message, withOwnOutputs(kind, error.state))
          : error;
      }
    },

    async read(resource, operation) {
      if (!isFleet(resource.state)) return alone.read(resource, operation);
      const state = await release.read(stored(resource), operation);
      return state && withOwnOutputs(kind, state);
    },

    remove: (resource, operation) =>
      isFleet(resource.state) ? release.remove(stored(resource), operation) : alone.remove(resource, operation),
  };
}
