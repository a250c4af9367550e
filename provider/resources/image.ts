import { changesBetween } from "../common/changes";
import { digestOf, leaves, omit, pick, same, type Properties } from "../common/json";
import { all } from "../common/parallel";
import { BOOKKEEPING, runStep, type Step } from "../common/step";
import { hasUnknown, UNKNOWN } from "../common/unknown";
import { validate } from "../common/validate";
import type { Host } from "../host/host";
import { machineOf, withoutCredentials } from "../host/schema";
import { contentTag, imageIds, removeUnusedImage, withTag } from "../image";
import { archiveRecipe, nixRecipe } from "../image/archive-recipes";
import { buildRecipe } from "../image/build-recipes";
import type { Recipe } from "../image/recipe";
import { imageSchema, type ImageSettings } from "../image/schema";
import { claimantOf, claimOn, dropClaims, pruneTags, tagImage, untag } from "../image/tags";
import { assertIgnorable } from "./ignorable";
import { ImageSupply, registryFor } from "./image-supply";
import { assertReadable, STATE_FORMAT, type Applied, type Operation, type Resource } from "./resource";

type Inputs = ImageSettings & { ref: string };
type State = Pick<Inputs, "ref" | "host" | "tags" | "latest" | "push"> & {
  imageId?: string;
  claimant?: string;
  digest?: string;
  /** Its earlier content tags that have not been pruned, the newest first. */
  earlier?: string[];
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

/** Gives up the names of `old` but `wanted`. Gives those that stay, and why. */
async function release(host: Host, old: State, wanted: readonly string[], step: Step): Promise<Record<string, string>> {
  const names = [...furtherNames(old), old.ref].filter((name) => !wanted.includes(name));
  const claimed = names.length > 0 ? await dropClaims(host, names, old.claimant, step) : [];
  const used = await untag(
    host,
    names.filter((name) => name !== old.ref && !claimed.includes(name)),
    old.imageId,
    step,
  );
  return Object.fromEntries([
    ...claimed.map((name) => [name, "another Image has it too"] as const),
    ...used.map((name) => [name, "a container uses it"] as const),
  ]);
}

/** On the machine that builds, too. Gives the tags that are left. */
async function pruneEarlier(
  hosts: readonly Host[],
  earlier: readonly string[],
  most: number,
  step: Step,
): Promise<string[] | undefined> {
  const staying = await all(new Set(hosts), (host) => pruneTags(host, earlier.slice(most), step));
  const left = earlier.filter((reference, index) => index < most || staying.flat().includes(reference));
  return left.length > 0 ? left : undefined;
}

async function deliver(
  { inputs: properties, state, oldInputs }: Applied,
  { run, urn }: Operation,
  step: Step,
): Promise<Properties> {
  const [inputs, old] = [properties as Inputs, state as State | undefined];
  const { ref } = inputs;
  const supply = run.images.of(urn);
  const host = run.hosts.get(inputs.host);
  const names = furtherNames(inputs);
  const claimant = claimantOf(urn, ref);
  const hasMoved = old !== undefined && machineOf(old.host) !== machineOf(inputs.host);
  const digest = inputs.push ? await supply.publish(names, step) : undefined;
  await supply.provide(host, step);
  if (hasMoved) {
    // Before the new claims are made, as both names may be one machine. The old one may be gone.
    const left = run.hosts.get(((oldInputs ?? old) as State).host);
    await dropClaims(left, [old.ref, ...furtherNames(old)], old.claimant, step).catch(() => undefined);
  }
  const claims = [ref, ...names].map((name) => claimOn(name, claimant));
  const { imageId, size } = await tagImage(host, ref, [...names, ...claims], step);
  if (old && !hasMoved) await release(host, old, old.claimant === claimant ? [ref, ...names] : [], step);
  const before = old && !hasMoved ? [old.ref, ...(old.earlier ?? [])].filter((each) => each !== ref) : [];
  const earlier = await pruneEarlier([host, supply.builder], before, run.config.keepRevisions, step);
  step.report.status(`${ref} is on ${host.name}${inputs.push ? " and in its registry" : ""}`);
  return { ...compared(inputs), format: STATE_FORMAT, imageId, size, claimant, earlier, ...pushed(ref, digest) };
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
    for (const key of ["labels", "cacheFrom", "cacheTo", "contexts"] as const) {
      if (!leaves(settings[key]).some((leaf) => secrets.isIn(String(leaf)))) continue;
      operation.report.warn(
        `${key}: holds a secret, which Docker takes only as an argument that the host's users can see.`,
      );
    }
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

  preview(inputs, state) {
    const made = { imageId: UNKNOWN, size: UNKNOWN, ...pushed(UNKNOWN, inputs.push ? UNKNOWN : undefined) };
    const identity = (properties: Properties): Properties => pick(compared(properties), ["ref", "host", "push"]);
    const known = state && same(identity(state), identity(inputs)) ? pick(state, Object.keys(made)) : {};
    return { ...compared(inputs), format: STATE_FORMAT, claimant: UNKNOWN, earlier: state?.earlier, ...made, ...known };
  },

  apply(resource, operation) {
    const { run, report } = operation;
    const limit = { seconds: (resource.inputs as Inputs).timeoutSeconds, setting: "timeoutSeconds" };
    return runStep({ report, signal: run.signal }, limit, (step) => deliver(resource, operation, step));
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
    const old = state as State;
    const { ref } = old;
    const host = run.hosts.get((inputs as Inputs).host);
    // A replaced resource is deleted after its successor, which has the same image and claims, was made.
    if (run.images.get(urn)?.reference === ref) return;
    await runStep({ report }, BOOKKEEPING, async (step) => {
      const staying = await release(host, old, [], step);
      // One whose state is older than claims has made none.
      const isWanted = [...run.images.values()].some(
        ({ reference, settings }) => reference === ref && machineOf(settings.host) === machineOf(old.host),
      );
      if (!(ref in staying) && !isWanted && !(await removeUnusedImage(host, ref, step))) {
        staying[ref] = "a container uses it";
      }
      await pruneTags(host, old.earlier ?? [], step);
      for (const [name, reason] of Object.entries(staying)) report.info(`${name} stays on ${host.name}, as ${reason}.`);
    });
  },
};
