import type { Footprint, Place, Storage } from "../hosted/footprint";
import { dataDirectoryOf } from "./command";
import { unmappedVolumes } from "./control";
import { isInDataFolder, mountOf, sourceOf, type Mount } from "./mounts";
import type { Revision } from "./record";
import { isGroup, type Model } from "./schema";
import { unitNameOf } from "./unit";

/** `image` tells the volumes that the image declares. */
export function footprintOf(model: Model, { directory }: Place, image?: Revision["image"]): Footprint {
  const { name } = model;
  const unit = { name: unitNameOf(model), property: isGroup(model) ? "name" : "unit.name" };
  if (isGroup(model)) return { kind: "target", name, directory, unit, storage: [] };
  const mounts: Mount[] = [
    ...[...(model.binds ?? []), ...(model.volumes ?? [])].map(mountOf),
    ...unmappedVolumes(model, image, directory).map((target) => ({ target, modes: [] })),
  ];
  const storage = mounts.map((mount): Storage => {
    const { source, target, modes } = mount;
    const location = sourceOf(mount, name, dataDirectoryOf(model, directory));
    const type = location.startsWith("/") ? "path" : "volume";
    const isOwn = type === "volume" || isInDataFolder(source);
    return { type, location, service: name, target, source, isWritable: !modes.includes("ro"), isOwn };
  });
  return { kind: "container", name, directory, dataDirectory: model.dataDirectory, unit, storage };
}
