import { changesBetween } from "../common/changes";
import { digestOf, leaves, omit, pick, type Properties } from "../common/json";
import { BOOKKEEPING, runStep, type Step } from "../common/step";
import { hasUnknown, UNKNOWN } from "../common/unknown";
import { validate } from "../common/validate";
import { machineOf, withoutCredentials } from "../host/schema";
import { contentTag, imageIds, removeUnusedImage, withTag } from "../image";
import { archiveRecipe, nixRecipe } from "../image/archive-recipes";
import { buildRecipe } from "../image/build-recipes";
import type { Recipe } from "../image/recipe";
import { imageSchema, type ImageSettings } from "../image/schema";
import { claimOf, dropClaim, tagImage, untag } from "../image/tags";
import { assertIgnorable } from "./ignorable";
import { ImageSupply, registryFor } from "./image-supply";
import { assertReadable, STATE_FORMAT, type Operation, type Resource } from "./resource";

type Inputs = ImageSettings & { ref: string };
type State = Pick<Inputs, "ref" | "host" | "tags" | "latest" | "push"> & {
  imageId?: string;
  claim?: string;
  digest?: string;
};

const CONTENT_KEYS = ["buildArgs", "target", "platform", "labels"];
const HOW_KEYS = ["host", "buildOn", "timeoutSeconds", "credentials", "network", "cacheFrom", "cacheTo", "builder"];

/** Where the files are, and where and how the build runs, make no other image. */
function compared(properties: Properties): Properties {
  const { host, tags, latest, push } = properties as State;
  return {
    ...pick(properties, ["ref", "steps", "sources", ...CONTENT_KEYS]),
    host: withoutCredentials(host),
    tags: tags?.length === 0 ? undefined : tags,
    latest: latest || undefined,
    push: push || undefined,
  };
}

function furtherNames({ ref, tags = [], latest }: State): string[] {
  return [...new Set([...tags, ...(latest ? ["latest"] : [])])].map((tag) => withTag(ref, tag));
}

function pushed(ref: string, digest: string | undefined): Properties {
  return { digest, pinnedRef: digest && `${ref}@${digest}` };
}

function recipeOf(settings: ImageSettings, { run, secrets, report }: Operation): Promise<Recipe> {
  return runStep(
    { report, signal: run.signal },
    { seconds: settings.timeoutSeconds, setting: "timeoutSeconds" },
    (step) => {
      const planning = { base: run.projectDirectory, cache: run.cache, local: run.hosts.local, secrets, step };
      if (settings.nix) return nixRecipe(settings.nix, settings, planning);
      return settings.archive === undefined
        ? buildRecipe(settings, planning)
        : archiveRecipe(settings.archive, settings, planning);
    },
  );
}

async function deliver(
  inputs: Inputs,
  old: State | undefined,
  { run, urn }: Operation,
  step: Step,
): Promise<Properties> {
  const { ref } = inputs;
  const supply = run.images.of(urn);
  const host = run.hosts.get(inputs.host);
  const names = furtherNames(inputs);
  const claim = claimOf(ref, urn);
  const digest = inputs.push ? await supply.publish(names, step) : undefined;
  await supply.provide(host, step);
  const { imageId, size } = await tagImage(host, ref, [...names, claim], step);
  if (old && machineOf(old.host) === machineOf(inputs.host)) {
    const dropped = furtherNames(old).filter((name) => !names.includes(name));
    await untag(
      host,
      [...dropped, ...(old.claim === undefined || old.claim === claim ? [] : [old.claim])],
      old.imageId,
      step,
    );
  }
  step.report.status(`${ref} is on ${host.name}${inputs.push ? " and in its registry" : ""}`);
  return { ...compared(inputs), format: STATE_FORMAT, imageId, size, claim, ...pushed(ref, digest) };
}

/** A tag that has moved on is no drift, as another stack may have the same `latest`. One that is gone is. */
async function observe(inputs: Inputs, state: State, { run }: Operation, step: Step): Promise<Properties | undefined> {
  const { ref } = state;
  const host = run.hosts.get(inputs.host);
  const names = [ref, ...furtherNames(state)];
  // A pushed image that names no host lives in its registry: the machine that built it may have been thrown away.
  const isOnHost = !state.push || inputs.host !== undefined;
  const local = isOnHost ? await imageIds(host, names, step) : undefined;
  if (local?.has(ref) === false) return undefined;
  const registry = state.push ? await registryFor(inputs, run, step) : undefined;
  const digests = new Map<string, string | undefined>();
  for (const name of registry ? names : []) digests.set(name, await registry?.digestOf(name, step));
  if (!local && digests.get(ref) === undefined) return undefined;
  const exists = (name: string): boolean =>
    local?.has(name) !== false && (!registry || digests.get(name) !== undefined);
  return {
    ...state,
    ...(local && pick({ ...(await tagImage(host, ref, [], step)) }, ["imageId", "size"])),
    ...pushed(ref, digests.get(ref)),
    push: state.push && exists(ref),
    tags: state.tags?.filter((tag) => exists(withTag(ref, tag))),
    latest: state.latest && exists(withTag(ref, "latest")),
  };
}

export const image: Resource = {
  async check(args, _, operation) {
    const { run, urn, secrets } = operation;
    const settings = validate(imageSchema, args);
    const passwords = Object.values(settings?.credentials ?? {}).map(({ password }) => password);
    const given = Object.values(settings?.secrets ?? {}).filter((secret) => typeof secret === "string");
    for (const secret of leaves([passwords, given])) if (!hasUnknown(secret)) secrets.add(String(secret));
    // The steps stand for a typed Dockerfile.
    const unstored = ["secrets", ...(typeof args.dockerfile === "string" ? [] : ["dockerfile"])];
    if (!settings) return { ...omit(args, [...unstored, "credentials"]), ref: UNKNOWN };
    const recipe = await recipeOf(settings, operation);
    const ref = hasUnknown(recipe.content) ? UNKNOWN : `${settings.repository}:${contentTag(digestOf(recipe.content))}`;
    const supply = new ImageSupply(ref, settings, recipe, run);
    run.images.set(urn, supply);
    run.imageSuppliers.set(ref, (host, step) => supply.provide(host, step));
    return { ...omit(settings, unstored), ...recipe.shown, ref };
  },

  diff(inputs, state, ignored) {
    assertReadable(state);
    assertIgnorable(ignored, [...HOW_KEYS, ...CONTENT_KEYS, "tags", "latest", "push"]);
    // Another host is an update: the delete of a replacement would take the image away if both names are one machine.
    return { changes: changesBetween(compared(state), compared(inputs)) };
  },

  preview: (inputs) => ({
    ...compared(inputs),
    format: STATE_FORMAT,
    imageId: UNKNOWN,
    size: UNKNOWN,
    claim: UNKNOWN,
    ...pushed(UNKNOWN, inputs.push ? UNKNOWN : undefined),
  }),

  apply({ inputs, state }, operation) {
    const { run, report } = operation;
    const limit = { seconds: (inputs as Inputs).timeoutSeconds, setting: "timeoutSeconds" };
    return runStep({ report, signal: run.signal }, limit, (step) =>
      deliver(inputs as Inputs, state as State | undefined, operation, step),
    );
  },

  read({ inputs, state }, operation) {
    assertReadable(state);
    const { run, report } = operation;
    return runStep({ report, signal: run.signal }, BOOKKEEPING, (step) =>
      observe(inputs as Inputs, state as State, operation, step),
    );
  },

  async remove({ inputs, state }, { run, report, urn }) {
    assertReadable(state);
    const { ref, claim, imageId } = state as State;
    const host = run.hosts.get((inputs as Inputs).host);
    // A replaced resource is deleted after its successor, which has the same image and claim, was made.
    if (run.images.get(urn)?.reference === ref) return;
    await runStep({ report }, BOOKKEEPING, async (step) => {
      const isClaimed = await dropClaim(host, ref, claim, step);
      if (run.imageSuppliers.has(ref)) return;
      if (isClaimed) return report.info(`${ref} stays on ${host.name}, as another Image has it too.`);
      const used = await untag(host, furtherNames(state as State), imageId, step);
      if (!(await removeUnusedImage(host, ref, step))) used.push(ref);
      for (const name of used) report.info(`${name} stays on ${host.name}, as a container uses it.`);
    });
  },
};
