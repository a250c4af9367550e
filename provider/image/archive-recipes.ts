// Images that another tool makes.
import { randomUUID } from "node:crypto";
import { readFileSource } from "../cache/source";
import { hasUnknown, UNKNOWN } from "../common/unknown";
import { loadArchive } from "./load";
import { derivationOf, realise } from "./nix";
import type { Planning, Recipe } from "./recipe";
import { contentTag } from "./reference";
import type { ImageSettings, NixSettings } from "./schema";

export async function archiveRecipe(archive: string, settings: ImageSettings, planning: Planning): Promise<Recipe> {
  const source = await readFileSource(archive, ["archive"], planning);
  return {
    content: ["archive", source.digest, settings.archiveTag, settings.platform],
    shown: { sources: { archive: hasUnknown(source.digest) ? UNKNOWN : contentTag(source.digest) } },
    bases: [],
    make: async (host, reference, _, step) =>
      loadArchive(host, reference, await source.open(step), "archive", settings, step),
  };
}

export async function nixRecipe(nix: NixSettings, settings: ImageSettings, planning: Planning): Promise<Recipe> {
  const { base, cache, local } = planning;
  const derivation = hasUnknown(nix) ? UNKNOWN : await derivationOf(nix, base, local, planning.step);
  return {
    content: ["nix", derivation, settings.archiveTag, settings.platform],
    shown: { sources: { nix: derivation } },
    bases: [],
    make: (host, reference, _, step) =>
      cache.store.exclusively(`nix-${randomUUID()}`, step, async ({ scratch }) =>
        loadArchive(host, reference, await realise(derivation, scratch, local, step), "nix", settings, step),
      ),
  };
}
