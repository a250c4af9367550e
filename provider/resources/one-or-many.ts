// A ComposeStack or SystemdContainer is another kind of resource with `hosts` than without.
import { InputError } from "../common/errors";
import type { Properties } from "../common/json";
import { FLEET_KEYS } from "../release/batches";
import type { Resource } from "./resource";

export function isFleet(properties: Properties | undefined): boolean {
  return properties?.members !== undefined;
}

/** `fleet` loads a Release's code, which a run with no `hosts` is spared. */
export function oneOrMany(alone: Resource, fleet: () => Promise<Resource>): Resource {
  const pick = async (isMany: boolean): Promise<Resource> => (isMany ? fleet() : alone);
  return {
    check: async (args, ...rest) => (await pick(FLEET_KEYS.some((key) => key in args))).check(args, ...rest),

    async diff(inputs, state, ...rest) {
      if (isFleet(state) && !isFleet(inputs)) {
        throw InputError.at(["host"], "cannot take the place of hosts. Give hosts a list of one.");
      }
      return (await pick(isFleet(inputs))).diff(inputs, state, ...rest);
    },

    preview: async (inputs, ...rest) => (await pick(isFleet(inputs))).preview(inputs, ...rest),
    apply: async (resource, operation) => (await pick(isFleet(resource.inputs))).apply(resource, operation),
    read: async (resource, operation) => (await pick(isFleet(resource.state))).read(resource, operation),
    remove: async (resource, operation) => (await pick(isFleet(resource.state))).remove(resource, operation),
  };
}
