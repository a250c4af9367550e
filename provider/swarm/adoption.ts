import { leaves, mapValues } from "../common/json";
import { currentOf } from "../common/record";
import type { Secrets } from "../common/secrets";
import type { Cluster } from "./cluster";
import type { SwarmRecord } from "./record";
import type { Site } from "./site";

/** Records the services as Swarm has them, so that the first upgrade has them to roll back to. */
export function adoptedFrom(
  { record, projectName }: Site,
  { services }: Cluster,
  secrets: Secrets,
): Partial<SwarmRecord> {
  const adopted = Object.fromEntries(services.map(({ name, Spec }) => [name, Spec]));
  const pins = mapValues(adopted, ({ TaskTemplate }) => TaskTemplate.ContainerSpec.Image);
  const nothing = { networks: {}, volumes: {}, secrets: {}, configs: {}, mounts: {}, dataPaths: [], jobs: [] };
  const current = currentOf(record);
  return {
    held: undefined,
    pending: undefined,
    undo: undefined,
    finished: {
      number: (current?.number ?? 0) + Number(!current?.adopted),
      model: { ...nothing, projectName, services: mapValues(pins, (image) => ({ image })) },
      images: {},
      pins,
      files: {},
      adopted,
      parts: pins,
      secrets: secrets.foundIn(leaves(adopted).map(String)),
    },
  };
}
