// What the swarm must agree to before the first service is touched.
import type { Step } from "../common/step";
import { findObstacles, fixedVolumes, redefined, type Obstacle, type Shared } from "../compose";
import { sh, type Script } from "../host/script";
import { LABELS } from "./cluster";
import type { Model } from "./model";
import type { Revision } from "./record";
import { stackFileOf } from "./render";
import type { Site } from "./site";

const BUILT_IN_NETWORKS = ["host", "bridge", "none"];

function networkObstacles({ networks, projectName }: Model): Obstacle[] {
  return Object.entries(networks).flatMap(([key, { name, external }]): Obstacle[] => {
    const inspect = (format: string): Script => sh`docker network inspect --format ${format} -- ${name}`;
    if (!external) {
      const test = sh`owner=$(${inspect(`{{index .Labels "${LABELS.stack}"}}`)}) && [ "$owner" != ${projectName} ]`;
      return [
        {
          test,
          message: `networks.${key}: ${name} exists, and is not this stack's. Mark it external, or name another.`,
        },
      ];
    }
    const message = `networks.${key}: the swarm has no network ${name}. Create it with the overlay driver, or drop \`external\`.`;
    return BUILT_IN_NETWORKS.includes(name) ? [] : [{ test: sh`[ "$(${inspect("{{.Scope}}")})" != swarm ]`, message }];
  });
}

/** `docker stack deploy` would leave them as they are, and say nothing. */
function redefinitions(model: Model, current: Model | undefined): string[] {
  const network = (shared: Shared): unknown => ({ driver: "overlay", ...shared });
  return [
    ...redefined(Object.values(current?.networks ?? {}), model.networks, network).map(
      ([key, { name }]) => `networks.${key}: Swarm cannot change ${name}. Give the network a new name.`,
    ),
    ...fixedVolumes(model, current).map(({ message }) => message),
  ];
}

export async function validateOnSwarm(
  site: Site,
  revision: Revision,
  current: Revision | undefined,
  step: Step,
): Promise<void> {
  const { model, adopted } = revision;
  const names = Object.keys(model.services);
  if (adopted || names.length === 0) return;
  const obstacles = networkObstacles(model);
  const reading = {
    reader: sh`docker stack config --compose-file=- >/dev/null`,
    file: stackFileOf(site, revision, names),
  };
  const messages = [
    ...(await findObstacles(site.host, "validate the stack", reading, obstacles, step)),
    ...redefinitions(model, current?.model),
  ];
  if (messages.length > 0) throw new Error(messages.join("\n"));
}
