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
import { holdingsOf, imageId, Registry, registryOf, repositoryOf, shipImage, storedLogin } from "../image";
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

/** Whether the manager's registry has the image. One that cannot be asked is taken to lack it. */
async function isInRegistry(host: Host, image: string, digest: string, step: Step): Promise<boolean> {
  const name = registryOf(image);
  const asked = storedLogin(host, name, step).then((login) =>
    new Registry(name, host, login).digestOf(`${repositoryOf(image)}@${digest}`, step),
  );
  return (await asked.catch(() => step.signal.throwIfAborted())) !== undefined;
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
  const pins = await all(Object.entries(model.services), async ([name, service]) => {
    const [id, { image }] = [images[name] ?? "", service];
    const kept = current?.images[name] === id && current.model.services[name]?.image === image && current.pins[name];
    if (kept) return [name, kept] as const;
    const [, ...digests] = rows[ids.indexOf(id)]?.split(" ") ?? [];
    const [pulled, sent] = [pinOf(service, id, digests, false), pinOf(service, id, digests, true)];
    const isSent = pulled !== sent && canSend && (isOwn(image) || !(await isInRegistry(site.host, image, id, step)));
    return [name, isSent ? sent : pulled] as const;
  });
  return Object.fromEntries(pins);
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

/**
 * Sends the images that are not pinned by digest, and gives the pins under which every node knows them. The two image
 * stores give one image different ids, and such an image is run by the tag that keeps it, which has the manager's id in it.
 */
export async function sendImages(
  site: Site,
  { model, images, pins }: Pick<Revision, "model" | "images" | "pins">,
  step: Step,
): Promise<Record<string, string>> {
  const tagOf = (id: string): string => keptAs(keeperOf(site.projectName), id);
  const sent = Object.entries(images).filter(([name, id]) => pins[name] === id || pins[name] === tagOf(id));
  const ids = [...new Set(sent.map(([, id]) => id))];
  if (ids.length === 0 || site.nodes.length === 0) return pins;
  const { images: own } = await holdingsOf(site.host, ids, step);
  const renamed = new Set<string>();
  await onNodes(site, step, async (node) => {
    const { platform, images: present } = await holdingsOf(node, [...ids, ...ids.map(tagOf)], step);
    const fitting = ids.filter((id) => {
      const services = sent.flatMap(([name, each]) => (each === id ? (model.services[name] ?? []) : []));
      const made = own.get(id)?.platform;
      if (made === platform || services.some((service) => service.platform !== undefined)) return true;
      step.report.warn(
        `nodes: ${node.name} is ${platform}, and is not sent ${services[0]?.image}, which is for ${made}. Set the service's platform if it is to be emulated.`,
      );
      return false;
    });
    for (const id of fitting.filter((each) => !present.has(each))) {
      if (!present.has(tagOf(id))) await shipImage(tagOf(id), site.host.unlocked, node, step);
      if ((await imageId(node, tagOf(id), step)) !== id) renamed.add(id);
    }
    const had = fitting.filter((id) => present.has(id));
    if (had.length > 0) await node.run("tag the images to keep", keepImages(keeperOf(site.projectName), had), step);
  });
  return mapValues(pins, (pin) => (renamed.has(pin) ? tagOf(pin) : pin));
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
    const remedy = pull.pin.includes("@")
      ? "Check that they reach its registry, and the manager's `docker login`."
      : "No registry has it. Push it to one, or name the nodes in `nodes` to have it sent.";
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
