// Removes what no revision needs any more. Volumes are not among that, unless `removeData` asks for it.
import { withEarlier } from "../common/history";
import { all } from "../common/parallel";
import { currentOf } from "../common/record";
import { runStep, type Step } from "../common/step";
import { lines } from "../common/text";
import { removeBuiltImages, removeNetworks, wavesOf } from "../compose";
import { releaseImages } from "../docker/keep";
import type { Host } from "../host/host";
import { sequence, sh, type Script } from "../host/script";
import { removeBroughtImages, type DataRemoval } from "../hosted/teardown";
import { LABELS, type Cluster } from "./cluster";
import { removeServices } from "./converge";
import { onNodes, removePullers } from "./images";
import { pruneObjects } from "./objects";
import { keeperOf, RECORD_FILE, type Revision } from "./record";
import type { Site } from "./site";

/** A lost node must not hold up a finish. */
const NODE_CLEAN_UP = { seconds: 10 };
/** A node removes a stopped container a little later. */
const VOLUME_TRIES = 30;
const REMOVAL_LOOKS = 25;

function ofStack({ projectName }: Site): string {
  return `--filter=label=${LABELS.stack}=${projectName}`;
}

/** One that is still in use stays. An adopted revision names its networks by id, so then all stay. */
function pruneNetworks(site: Site, kept: readonly Revision[]): Script {
  const hasAdopted = withEarlier(site.record, kept).some(({ adopted }) => adopted);
  return hasAdopted ? sh`:` : removeNetworks(`${LABELS.stack}=${site.projectName}`, kept);
}

/** Until a node has removed a stopped container, that keeps its image and its networks. */
function awaitRemoval(site: Site): Script {
  return sh`
    looks=0
    while [ -n "$(docker ps --all --quiet ${ofStack(site)})" ] && [ $((looks += 1)) -lt ${REMOVAL_LOOKS} ]; do sleep 0.2; done`;
}

function releaseOnAll(site: Site, kept: readonly Revision[], more: readonly Script[], step: Step): Promise<unknown> {
  const ids = kept.flatMap(({ images }) => Object.values(images));
  const release = releaseImages(keeperOf(site.projectName), ids);
  const first = kept.length === 0 ? [awaitRemoval(site)] : [];
  const onNode = (node: Host): Promise<unknown> =>
    runStep(step, NODE_CLEAN_UP, (brief) => node.run("remove old images", sequence([...first, release]), brief)).catch(
      () => undefined,
    );
  return Promise.all([
    site.host.run("remove old files", sequence([...first, ...more, release]), step),
    all(site.nodes, onNode),
  ]);
}

/** Drops the secrets, configs, networks and image tags that none of `kept` uses. */
export async function prune(site: Site, kept: readonly Revision[], step: Step): Promise<void> {
  const stored = withEarlier(site.record, kept);
  await releaseOnAll(site, stored, [removePullers(site), pruneObjects(site, stored), pruneNetworks(site, kept)], step);
}

export async function forget(site: Site, step: Step): Promise<void> {
  await site.host.run("remove the stack's record", sh`rm -f ${`${site.directory}/${RECORD_FILE}`}`, step);
  site.isRecorded = false;
}

/** For a stack that another manager has taken over. Its services may run the very images that were kept here. */
export async function handOver(site: Site, step: Step): Promise<void> {
  await site.disarm(step);
  await forget(site, step);
}

async function removeVolumes(site: Site, { nodes }: Cluster, removeData: DataRemoval, step: Step): Promise<void> {
  // The manager has the records of other stacks, and each node those of its own deployments.
  const byManager = await removeData(site.host);
  const removeOn = async (host: Host): Promise<void> => {
    const listed = lines(await host.run("list the volumes", sh`docker volume ls --quiet ${ofStack(site)}`, step));
    const free = await byManager("volume", listed);
    const script = sh`
      for volume in ${host === site.host ? free : await (await removeData(host))("volume", free)}; do
        tries=0
        until said=$(docker volume rm --force -- "$volume" 2>&1); do
          [ $((tries += 1)) -lt ${VOLUME_TRIES} ] || { printf '%s\\n' "$said" >&2; exit 1; }
          sleep 1
        done
      done`;
    await host.run("remove the data", script, step);
  };
  await removeOn(site.host);
  await onNodes(site, step, removeOn);
  if (nodes.length > site.nodes.length + 1) {
    step.report.warn("removeDataOnDestroy: volumes stay on the nodes that `nodes` does not name.");
  }
}

export async function destroy(
  site: Site,
  cluster: Cluster,
  removeData: DataRemoval | undefined,
  step: Step,
): Promise<void> {
  await site.disarm(step);
  // Dependants first, and before them whatever the revision does not have.
  const waves = wavesOf(currentOf(site.record)?.model ?? { services: {} });
  const depthOf = (name: string): number => [...waves, [name]].findIndex((wave) => wave.includes(name));
  for (let depth = waves.length; depth >= 0; depth--) {
    await removeServices(
      site,
      cluster.services.filter(({ name }) => depthOf(name) === depth),
      step,
    );
  }
  await prune(site, [], step);
  await removeBuiltImages(site.host, site.record, step);
  await removeBroughtImages(site, step);
  if (removeData) await removeVolumes(site, cluster, removeData, step);
  await forget(site, step);
}
