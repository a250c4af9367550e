// Pins each service to one image, and has it on every node that may run it before anything changes.
import { randomBytes } from "node:crypto";
import { messageOf } from "../common/errors";
import { mapValues, same } from "../common/json";
import { all } from "../common/parallel";
import { during, poll, type Step } from "../common/step";
import { lines } from "../common/text";
import { replicasOf, type Service } from "../compose";
import { keepImages, keptAs } from "../docker/keep";
import type { Host } from "../host/host";
import { sequence, sh, type Script } from "../host/script";
import { Unreachable } from "../host/ssh-connection";
import { imageIds, repositoryOf, shipImage } from "../image";
import { LABELS, nameOf, survey, type Cluster, type Task } from "./cluster";
import { isAlive } from "./health";
import { constraintsOf, type Model } from "./model";
import { keeperOf, type Revision } from "./record";
import type { Site } from "./site";

/** Swarm makes a global service's tasks at once, so after this none will come. */
const PLACING_MILLISECONDS = 10_000;

function familiar(reference: string): string {
  return repositoryOf(reference).replace(/^((index\.)?docker\.io\/)?(library\/)?/, "");
}

/**
 * By digest where a registry has it, and else by id, which Swarm does not pull. The containerd store gives every image
 * a digest, the same as its id, so there `isSent` decides.
 */
export function pinOf({ image, build }: Service, id: string, digests: readonly string[], isSent: boolean): string {
  if (image.includes("@")) return image;
  const digest = digests.find((each) => familiar(each) === familiar(image))?.replace(/^.*@/, "");
  return digest === undefined || build || (digest === id && isSent) ? id : `${image}@${digest}`;
}

/** A service keeps its pin for as long as it keeps its image. `isOwn` tells those that the program builds. */
export async function pinImages(
  site: Site,
  { model, images }: Pick<Revision, "model" | "images">,
  current: Revision | undefined,
  isOwn: (image: string) => boolean,
  { nodes }: Cluster,
  step: Step,
): Promise<Record<string, string>> {
  const ids = [...new Set(Object.values(images))];
  const script = sh`docker image inspect --format '{{.Id}}{{range .RepoDigests}} {{.}}{{end}}' -- ${ids}`;
  const rows = ids.length > 0 ? lines(await site.host.run("inspect images", script, step)) : [];
  const canSend = nodes.length === 1 || site.nodes.length > 0;
  return mapValues(model.services, (service, name) => {
    const id = images[name] ?? "";
    const isSame = current?.images[name] === id && current.model.services[name]?.image === service.image;
    const [, ...digests] = rows[ids.indexOf(id)]?.split(" ") ?? [];
    return (isSame ? current.pins[name] : undefined) ?? pinOf(service, id, digests, canSend && isOwn(service.image));
  });
}

/** A node that does not answer is passed over. Whether Swarm counts on it shows in `pullEverywhere`. */
export async function onNodes(site: Site, step: Step, work: (node: Host) => Promise<unknown>): Promise<void> {
  await all(site.nodes, (node) =>
    work(node).catch((error: unknown) => {
      if (!(error instanceof Unreachable)) throw error;
      step.report.warn(`nodes: passing over ${node.name}. ${messageOf(error).split("\n")[0]}`);
    }),
  );
}

export async function sendImages(site: Site, { pins }: Revision, step: Step): Promise<void> {
  const ids = [...new Set(Object.values(pins))].filter((pin) => pin.startsWith("sha256:"));
  if (ids.length === 0) return;
  const keeper = keeperOf(site.projectName);
  await onNodes(site, step, async (node) => {
    const present = await imageIds(node, ids, step);
    for (const id of ids) if (!present.has(id)) await shipImage(keptAs(keeper, id), site.host.unlocked, node, step);
    await node.run("tag the images to keep", keepImages(keeper, ids), step);
  });
}

export function removePullers({ projectName }: Site): Script {
  return sh`
    ids=$(docker service ls --quiet --filter ${`label=${LABELS.pull}=${projectName}`})
    [ -z "$ids" ] || docker service rm $ids >/dev/null`;
}

interface Pull {
  readonly service: string;
  readonly image: string;
  readonly pin: string;
  readonly constraints: readonly string[];
}

/** One for each image and placement that the current revision does not have. */
function pullsOf({ model, pins }: Revision, current: Revision | undefined, { nodes }: Cluster): Pull[] {
  const needOf = (of: Model | undefined, pin: string | undefined, name: string): unknown[] => [
    pin,
    constraintsOf(of?.services[name]),
  ];
  const pulls = Object.entries(model.services).flatMap(([name, service]): [string, Pull][] => {
    const [need, constraints] = [needOf(model, pins[name], name), constraintsOf(service)];
    const isKnown = same(need, needOf(current?.model, current?.pins[name], name));
    if (isKnown || replicasOf(service) === 0 || (nodes.length === 1 && constraints.length === 0)) return [];
    return [[JSON.stringify(need), { service: name, image: service.image, pin: pins[name] ?? "", constraints }]];
  });
  return [...new Map(pulls).values()];
}

/** Gives what is still awaited. */
function judgePull(pull: Pull, tasks: readonly Task[], isLate: boolean): string | undefined {
  const [at, { image }] = [`services.${pull.service}`, pull];
  const heard = tasks.filter(({ isLost }) => !isLost);
  const lacking = heard.filter(({ Status }) => Status.State === "rejected");
  if (lacking[0]) {
    const remedy = pull.pin.startsWith("sha256:")
      ? "No registry has it. Push it to one, or name the nodes in `nodes` to have it sent."
      : "Check that they reach its registry, and the manager's `docker login`.";
    const nodes = lacking.map(({ node }) => nameOf(node)).sort();
    throw new Error(`${at}: ${nodes.join(", ")} cannot get ${image} (${lacking[0].Status.Err}). ${remedy}`);
  }
  if (heard.length === 0 && isLate) {
    throw new Error(`${at}: no node that is up fits ${pull.constraints.join(", ") || "it"}. Check \`docker node ls\`.`);
  }
  const isBusy = heard.length === 0 || heard.some((task) => isAlive(task));
  return isBusy ? `${image} is not on every node yet` : undefined;
}

/** Swarm has no command to pull. A service whose program does not exist pulls on each node, and runs nothing. */
export async function pullEverywhere(
  site: Site,
  revision: Revision,
  current: Revision | undefined,
  cluster: Cluster,
  step: Step,
): Promise<void> {
  const { host, projectName } = site;
  const pulls = new Map(
    pullsOf(revision, current, cluster).map((pull) => [`berth-pull-${randomBytes(6).toString("hex")}`, pull]),
  );
  if (pulls.size === 0) return;
  const creations = [...pulls].map(([name, { pin, constraints }]) => {
    const options = [
      ...["--detach", "--mode=global", "--restart-condition=none", "--no-resolve-image", "--with-registry-auth"],
      ...[`--name=${name}`, `--label=${LABELS.pull}=${projectName}`, `--entrypoint=/${name}`],
      ...constraints.map((constraint) => `--constraint=${constraint}`),
    ];
    return sh`docker service create ${options} -- ${pin} >/dev/null`;
  });
  await during(step.report, "pulling on every node", async () => {
    await host.run("pull the images", sequence(creations), step);
    const lateAt = performance.now() + PLACING_MILLISECONDS;
    await poll(step, async () => {
      const isLate = performance.now() > lateAt;
      const { services } = await survey(host, LABELS.pull, projectName, step);
      const awaited = [...pulls].map(([name, pull]) => {
        const tasks = services.find(({ Spec }) => Spec.Name === name)?.tasks ?? [];
        return judgePull(pull, tasks, isLate);
      });
      return awaited.find((reason) => reason !== undefined);
    });
  });
  await host.run("remove the services that pulled", removePullers(site), step);
}
