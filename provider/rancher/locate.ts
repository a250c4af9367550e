// Finds a stack by name, in the one environment that it can be meant in.
import { InputError } from "../common/errors";
import { all } from "../common/parallel";
import type { Step } from "../common/step";
import { suggestAmong } from "../common/suggest";
import type { ApiClient } from "../http/client";
import type { Group } from "../workload/platform";
import { isNamed, list, type Resource } from "./api";
import { RancherStack, stacksNamed } from "./stack";

function listed(environments: readonly Resource[]): string {
  return environments.map(({ name, id }) => `${name} (${id})`).join(", ");
}

/** An environment key sees only its own environment, so it needs no name. */
async function candidates(api: ApiClient, wanted: string | undefined, step: Step): Promise<Resource[]> {
  const own = await list(api, "/projects", {}, step);
  if (wanted === undefined) {
    if (own.length > 0) return own;
    throw InputError.at(
      ["environment"],
      "is missing, and the key's account is a member of none. Name the environment.",
    );
  }
  const matching = (among: Resource[]): Resource[] => {
    const byId = among.filter(({ id }) => id === wanted);
    return byId.length > 0 ? byId : among.filter((environment) => isNamed(environment, wanted));
  };
  // An administrator sees the environments of others only on request.
  const visible = matching(own).length > 0 ? own : await list(api, "/projects", { all: "true" }, step);
  const found = matching(visible);
  if (found.length === 1) return found;
  const names = visible.map(({ name }) => name);
  throw InputError.at(
    ["environment"],
    found.length > 1
      ? `"${wanted}" is ambiguous: ${listed(found)}. Give the id.`
      : `"${wanted}" is not an environment that the key may use. ${suggestAmong(wanted, names)}`,
  );
}

export async function locateStack(
  root: ApiClient,
  place: { readonly environment?: string; readonly stack: string },
  creator: string,
  step: Step,
): Promise<{ group: Group; environmentId: string }> {
  const environments = await candidates(root, place.environment, step);
  const searched = await all(environments, async (environment) => {
    const api = root.below(`/projects/${encodeURIComponent(environment.id)}`);
    const stacks = await stacksNamed(api, place.stack, step);
    return {
      environment,
      api,
      stacks,
      group: new RancherStack(api, place.stack, environment.name, stacks[0], creator),
    };
  });
  const holding = searched.filter(({ stacks }) => stacks.length > 0);
  const [only, another] = holding.length > 0 ? holding : searched;
  if (only && only.stacks.length > 1) {
    throw InputError.at(["stack"], `"${place.stack}" is ambiguous: ${listed(only.stacks)}. Rename all but one.`);
  }
  if (only && !another) return { group: only.group, environmentId: only.environment.id };
  if (holding.length > 1) {
    const where = listed(holding.map(({ environment }) => environment));
    throw InputError.at(["stack"], `"${place.stack}" is ambiguous: it is in environments ${where}. Set environment.`);
  }
  const names = (await all(searched, ({ api }) => list(api, "/stacks", {}, step))).flat().map(({ name }) => name);
  throw InputError.at(
    ["stack"],
    `"${place.stack}" is in none of the environments ${listed(environments)}. ${suggestAmong(place.stack, [...new Set(names)])} ` +
      "To create it, set environment and createMissing.",
  );
}
