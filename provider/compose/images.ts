// Gets a model's images onto the host, and keeps them there for as long as a rollback may need them.
import { mapValues } from "../common/json";
import { Limiter } from "../common/limiter";
import { all } from "../common/parallel";
import type { HostRecord, Numbered } from "../common/record";
import type { Step } from "../common/step";
import { keepImages } from "../docker/keep";
import type { Host } from "../host/host";
import { sequence, sh } from "../host/script";
import {
  buildOnBases,
  holdingsOf,
  imageId,
  imageIds,
  obtainImage,
  type Holdings,
  type Need,
  type Obtained,
  type Supplier,
} from "../image";
import { buildService } from "./builds";
import { keepsDefinition, type Model, type Service } from "./model";
import { keyOf, otherImagesOf } from "./other-images";
import type { Revision } from "./record";
import type { BuildSources } from "./resolve";
import type { Site } from "./site";

export interface ImageOrigins {
  readonly builds: Record<string, BuildSources>;
  readonly suppliers: ReadonlyMap<string, Supplier>;
}

type Place = Pick<Site, "host" | "projectName" | "layout"> & { readonly record: Pick<HostRecord<Numbered>, "brought"> };
type Current = Pick<Revision, "model" | "images"> | undefined;

/** One image of one service. */
interface Use extends Pick<Need, "reference" | "platform" | "pull" | "running"> {
  readonly service: string;
  /** In a revision's `images`. */
  readonly key: string;
}

const PULLS_AT_ONCE = 4;
/** Where services share an image, the first of these policies among theirs counts. */
const EAGERNESS = ["always", "missing", "never"];

function pullOf({ pull_policy: policy = "missing" }: Service): Need["pull"] {
  return policy === "never" ? policy : ["missing", "if_not_present", "build"].includes(policy) ? "missing" : "always";
}

/** As in Compose, a hook has its service's `pull_policy`, and a volume's image is pulled if it is missing. */
function usesOf(model: Model, current: Current): Use[] {
  return Object.entries(model.services).flatMap(([name, service]): Use[] => {
    const [{ image, platform }, pull] = [service, pullOf(service)];
    const running = current?.model.services[name]?.platform === platform ? current?.images[name] : undefined;
    const others = otherImagesOf(service).map((other) => ({
      service: name,
      key: keyOf(name, other),
      reference: other.reference,
      platform: other.platform,
      pull: other.of === "hook" ? pull : "missing",
      running: current?.images[keyOf(name, other)],
    }));
    return [{ service: name, key: name, reference: image, platform, pull, running }, ...others];
  });
}

/** A service that has not changed keeps its images, wherever their tags have moved. */
function sortOut(
  uses: readonly Use[],
  model: Model,
  current: Current,
  { images: present }: Holdings,
): { pinned: Record<string, string>; fresh: Use[] } {
  const pinned: Record<string, string> = {};
  const fresh = uses.filter(({ service, key }) => {
    if (!current || !keepsDefinition(current.model, model, service)) return true;
    const id = current.images[key];
    // A revision may have no id for a hook or a volume. To add one would restart the service.
    if (id === undefined) return pinned[service] === undefined;
    if (present.has(id)) pinned[key] = id;
    return !present.has(id);
  });
  return { pinned, fresh };
}

async function ensureBuilt(site: Place, model: Model, name: string, origins: ImageOrigins, step: Step): Promise<void> {
  const { host, layout } = site;
  const [service, sources] = [model.services[name], origins.builds[name]];
  if (!service?.build || !sources) return;
  const { image, build } = service;
  if ((await imageId(host, image, step)) === undefined) {
    for (const base of sources.bases) await ensureBuilt(site, model, base, origins, step);
    const hasLocalBase = sources.bases.length > 0 || sources.images.some((each) => origins.suppliers.has(each));
    await buildOnBases(host, sources.images, origins.suppliers, step, () =>
      buildService(host, layout, model, name, build, { ...sources, hasLocalBase }, step),
    );
  }
  const tags = (build.tags ?? []).map((tag) => sh`docker tag -- ${image} ${tag}`);
  if (tags.length > 0) await host.run(`tag ${image}`, sequence(tags), step);
}

/** Gives the ids for a revision's `images`, and those that are Berth's doing by reference. */
export async function stageImages(
  site: Place,
  model: Model,
  current: Current,
  origins: ImageOrigins,
  step: Step,
): Promise<Record<"images" | "brought", Record<string, string>>> {
  const { host, projectName, record } = site;
  const uses = usesOf(model, current);
  const known = [...uses.map(({ reference }) => reference), ...Object.values(current?.images ?? {})];
  const holdings = await holdingsOf(host, known, step);
  const { pinned: images, fresh } = sortOut(uses, model, current, holdings);
  const builders = new Map(
    Object.entries(model.services).flatMap(([name, { image, build }]) => (build ? [[image, name] as const] : [])),
  );
  const brought: Record<string, string> = {};

  /** One platform after the other, as each pull moves the tag. */
  const obtain = async (reference: string, make: Need["make"], before: Holdings): Promise<void> => {
    const results = new Map<string | undefined, Obtained>();
    const own = fresh.filter((use) => use.reference === reference);
    for (const use of own.toSorted((a, b) => EAGERNESS.indexOf(a.pull) - EAGERNESS.indexOf(b.pull))) {
      const need = { ...use, make, pullSetting: "pull_policy" };
      const result = results.get(use.platform) ?? (await obtainImage(host, need, before, record.brought, step));
      results.set(use.platform, result);
      images[use.key] = result.id;
      if (result.isBrought) brought[reference] = result.id;
    }
  };
  const references = [...new Set(fresh.map(({ reference }) => reference))];
  const pulls = new Limiter(PULLS_AT_ONCE);
  await all(
    references.filter((reference) => !builders.has(reference)),
    (reference) => {
      const supply = origins.suppliers.get(reference);
      return pulls.run(() => obtain(reference, supply && (() => supply(host.unlocked, step)), holdings));
    },
  );
  for (const reference of references.filter((each) => builders.has(each))) {
    const sharing = fresh.filter(({ key, reference: each }) => each === reference && model.services[key]?.build);
    const names = sharing.length > 0 ? sharing.map(({ key }) => key) : [builders.get(reference) ?? ""];
    const build = async (): Promise<void> => {
      for (const name of names) await ensureBuilt(site, model, name, origins, step);
    };
    // As if it were missing: one that is there still gets its further tags.
    await obtain(reference, build, { ...holdings, images: new Map() });
  }
  await host.run("tag the images to keep", keepImages(projectName, Object.values(images)), step);
  return { images, brought };
}

/** Names a service's image by its tag while that still leads to the revision's image, as `docker ps` then reads better. */
export async function imageNames(host: Host, { model, images }: Revision, step: Step): Promise<Record<string, string>> {
  const tags = mapValues(model.services, ({ image }) => image);
  const ids = await imageIds(host, Object.values(tags), step);
  return {
    ...images,
    ...mapValues(tags, (tag, name) => (ids.get(tag) === images[name] ? tag : (images[name] ?? tag))),
  };
}
