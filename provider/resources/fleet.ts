// A ComposeStack or SystemdContainer with `hosts` is a Release with a member on each, named `@web1`.
import { InputError, PartialFailure } from "../common/errors";
import { asList, omit, pick, type Properties } from "../common/json";
import { hasUnknown, UNKNOWN } from "../common/unknown";
import { strictObject, validate } from "../common/validate";
import type { HostSpec } from "../host/schema";
import { RELEASE_KEYS, releaseShape } from "../release/schema";
import { isFleet } from "./one-or-many";
import { release } from "./release";
import { checkMembers } from "./release-check";
import { nameOn } from "./release-fleet";
import type { Kind, State } from "./release-members";
import type { Operation, Resource } from "./resource";

const settingsSchema = strictObject(releaseShape);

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

export function fleetOf(kind: Kind): Resource {
  const stored = <Each extends { inputs: Properties }>(resource: Each): Each => ({
    ...resource,
    inputs: asFleet(kind, resource.inputs),
  });
  return {
    check: (args, previous, operation) => checkFleet(kind, args, previous, operation),

    async diff(inputs, state, ignored, operation) {
      // Also from one host to `hosts`: it refuses what cannot be ignored, and tells the preview what runs.
      const difference = await release.diff(inputs, asFleet(kind, state), ignored, operation);
      return isFleet(state) ? difference : { changes: [{ path: ["members"], kind: "add" }] };
    },

    preview: async (inputs, state, operation) =>
      withOwnOutputs(kind, await release.preview(inputs, state && asFleet(kind, state), operation)),

    async apply(resource, operation) {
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
      const state = await release.read(stored(resource), operation);
      return state && withOwnOutputs(kind, state);
    },

    remove: (resource, operation) => release.remove(stored(resource), operation),
  };
}
