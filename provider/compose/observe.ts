import { currentOf } from "../common/record";
import type { Step } from "../common/step";
import { endpointsOf } from "../docker/endpoints";
import { recordedIn, type Observation } from "../docker/observation";
import { bootDrift } from "./boot";
import type { Container } from "./containers";
import type { Model } from "./model";
import { driftOf } from "./plan";
import type { Site } from "./site";

export async function observe(site: Site, step: Step, known?: readonly Container[]): Promise<Observation<Model>> {
  const [containers, address, boot] = await Promise.all([
    known ?? site.containers(step),
    site.host.address(),
    bootDrift(site, step),
  ]);
  const { record } = site;
  const current = currentOf(record);
  // Compose numbers on from the containers that `start-first` has replaced.
  const ranked = (container: Container): Container =>
    current?.model.overlap?.services.includes(container.service)
      ? {
          ...container,
          replica: containers.filter(({ service }) => service === container.service).indexOf(container) + 1,
        }
      : container;
  return {
    ...recordedIn(record),
    drift: { ...driftOf(current, containers, record), ...boot },
    endpoints: endpointsOf(containers.map(ranked), address),
  };
}
