// The images that a service needs beside its own: those of its `pre_start` hooks and its `type: image` volumes.
import type { Service } from "./model";

export interface OtherImage {
  readonly reference: string;
  readonly of: "hook" | "volume";
  readonly platform?: string;
}

type Hook = Partial<Service>;
/** A hook for which this gives nothing names no image, and Compose runs it in the service's. */
type Change = (image: OtherImage) => string | undefined;

/** From Compose 5.6 on, a hook has volumes too. */
function withVolumeImages<Container extends Hook>(container: Container, change: Change): Container {
  const volumes = container.volumes?.map((mount) =>
    mount.type === "image" ? { ...mount, source: change({ reference: mount.source ?? "", of: "volume" }) } : mount,
  );
  return { ...container, ...(volumes && { volumes }) };
}

export function withOtherImages(service: Service, change: Change): Service {
  const hooks = (service.pre_start as Hook[] | undefined)?.map(({ image, ...hook }) => ({
    ...withVolumeImages(hook, change),
    ...(image !== undefined && { image: change({ reference: image, of: "hook", platform: hook.platform }) }),
  }));
  return { ...withVolumeImages(service, change), ...(hooks && { pre_start: hooks }) };
}

/** Compose prints the service's image for a hook that names none. */
export function isInherited({ reference, of }: OtherImage, service: Service): boolean {
  return of === "hook" && reference === service.image;
}

export function otherImagesOf(service: Service): OtherImage[] {
  const found: OtherImage[] = [];
  withOtherImages(service, (image) => void found.push(image));
  return found.filter((image) => !isInherited(image, service));
}

/** Its key in a revision's `images`. No service has a slash in its name. */
export function keyOf(service: string, { reference }: OtherImage): string {
  return `${service}/${reference}`;
}
