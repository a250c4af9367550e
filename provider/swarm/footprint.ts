import { footprintOf as onOneHost } from "../compose";
import type { Footprint, Place } from "../hosted/footprint";
import type { Model } from "./model";

/** Relative mounts are Swarm's configs, and no folders on a host. */
export function footprintOf(model: Model, place: Place): Footprint {
  const footprint = onOneHost(model, place);
  return {
    ...footprint,
    kind: "swarm",
    storage: footprint.storage.filter(({ type, isOwn }) => type !== "path" || !isOwn),
  };
}
