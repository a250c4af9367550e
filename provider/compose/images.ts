// Gets a model's images onto the host, and keeps them there for as long as a rollback may need them.
import { Limiter } from "../common/limiter";
import type { Step } from "../common/step";
import { keepImages } from "../docker/keep";
import type { Host } from "../host/host";
import { sequence, sh } from "../host/script";
import { imageId, imageIds, pullImage, type Supplier } from "../image";
import { buildService } from "./builds";
import { keepsDefinition, type Model, type Service } from "./model";
import type { Revision } from "./record";
import type { BuildSources } from "./resolve";
import type { Site } from "./site";

export interface ImageOrigins {
  readonly builds: Record<string, BuildSources>;
  readonly suppliers: ReadonlyMap<string, Supplier>;
}

const PULLS_AT_ONCE = 4;

function isPulledAgain({ image, pull_policy: policy = "missing" }: Service, { suppliers }: ImageOrigins): boolean {
  return !suppliers.has(image) && !["missing", "if_not_present", "never", "build"].includes(policy);
}

async function fetchImage(
  host: Host,
  service: Service,
  isPresent: boolean,
  origins: ImageOrigins,
  step: Step,
): Promise<void> {
  const { image, platform, pull_policy: policy } = service;
  const supply = origins.suppliers.get(image);
  if (isPresent && !isPulledAgain(service, origins)) return;
  if (supply) return supply(host.unlocked, step);
  if (policy === "never") {
    throw new Error(
      `${host.name} lacks ${image}, and pull_policy is "never". Load the image there, or change the policy.`,
    );
  }
  return pullImage(host, image, platform, step);
}

/** Gives each service's image id, and those that are Berth's doing by reference. A service that has not changed keeps its image, wherever the tag has moved. */
export async function stageImages(
  site: Pick<Site, "host" | "projectName" | "layout">,
  model: Model,
  current: Pick<Revision, "model" | "images"> | undefined,
  origins: ImageOrigins,
  step: Step,
): Promise<Record<"images" | "brought", Record<string, string>>> {
  const { host, projectName } = site;
  const services = Object.entries(model.services);
  const present = await imageIds(
    host,
    [...services.map(([, { image }]) => image), ...Object.values(current?.images ?? {})],
    step,
  );
  const pinned = (name: string): string | undefined =>
    keepsDefinition(current?.model, model, name) ? present.get(current?.images[name] ?? "") : undefined;
  const fresh = services.filter(([name]) => pinned(name) === undefined);

  const builders = new Map(services.filter(([, { build }]) => build).map(([name, { image }]) => [image, name]));
  const pulls = new Limiter(PULLS_AT_ONCE);
  const fetched = new Map(
    fresh.filter(([, { image }]) => !builders.has(image)).map(([, service]) => [service.image, service]),
  );
  const results = await Promise.allSettled(
    [...fetched.values()].map((service) =>
      pulls.run(() => fetchImage(host, service, present.has(service.image), origins, step)),
    ),
  );
  for (const result of results) if (result.status === "rejected") throw result.reason;

  const ensureBuilt = async (name: string): Promise<void> => {
    const [service, sources] = [model.services[name], origins.builds[name]];
    if (!service?.build || !sources) return;
    if ((await imageId(host, service.image, step)) === undefined) {
      for (const base of sources.bases) await ensureBuilt(base);
      await buildService(host, site.layout, model, name, service.build, sources, step);
    }
    const tags = (service.build.tags ?? []).map((tag) => sh`docker tag -- ${service.image} ${tag}`);
    if (tags.length > 0) await host.run(`tag ${service.image}`, sequence(tags), step);
  };
  for (const [name, { image, build }] of fresh) await ensureBuilt(build ? name : (builders.get(image) ?? name));

  const references = fresh.map(([, { image }]) => image);
  const isAsFound = fresh.every(
    ([, service]) => !builders.has(service.image) && present.has(service.image) && !isPulledAgain(service, origins),
  );
  const ids = isAsFound
    ? new Map([...present].filter(([reference]) => references.includes(reference)))
    : await imageIds(host, references, step);
  const images = services.map(([name, { image }]): [string, string] => {
    const id = pinned(name) ?? ids.get(image);
    if (id === undefined) {
      throw new Error(`${image} is gone from ${host.name}. Check whether something prunes its images, and run again.`);
    }
    return [name, id];
  });
  await host.run(
    "tag the images to keep",
    keepImages(
      projectName,
      images.map(([, id]) => id),
    ),
    step,
  );
  const isBrought = (image: string): boolean =>
    !present.has(image) || builders.has(image) || origins.suppliers.has(image);
  return {
    images: Object.fromEntries(images),
    brought: Object.fromEntries([...ids].filter(([image]) => isBrought(image))),
  };
}

/** Names each image by its tag while that still leads to the revision's image, as `docker ps` then reads better. */
export async function imageNames(host: Host, { model, images }: Revision, step: Step): Promise<Record<string, string>> {
  const services = Object.entries(model.services);
  const ids = await imageIds(
    host,
    services.map(([, { image }]) => image),
    step,
  );
  return Object.fromEntries(
    services.map(([name, { image }]) => [name, ids.get(image) === images[name] ? image : (images[name] ?? image)]),
  );
}
