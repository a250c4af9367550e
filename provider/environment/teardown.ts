// Removes an environment by its labels, so that it needs nothing from the run that made it.
import { messageOf } from "../common/errors";
import { all } from "../common/parallel";
import { during, pause, runStep, type Reporter, type Step } from "../common/step";
import { PROJECT_LABEL } from "../compose/containers";
import { removePaths } from "../docker/as-root";
import { DIRECTORY_LABEL } from "../docker/inspected";
import { releaseImages } from "../docker/keep";
import type { Host } from "../host/host";
import { sh } from "../host/script";
import { listImages } from "../image";
import { isKept, type Claim, type Found, type Grounds } from "./grounds";
import { BUILT_REPOSITORY, ENVIRONMENT_LABEL } from "./isolate";

const TEARDOWN = { seconds: 300 };
const CLAIM_ATTEMPTS = 4;

/** A deployed project of that name would be taken over, and its volumes written to. */
export async function assertNameIsFree(host: Host, name: string, step: Step): Promise<void> {
  const filter = `label=${PROJECT_LABEL}=${name}`;
  const script = sh`docker ps --all --quiet --filter ${filter}; docker volume ls --quiet --filter ${filter}`;
  if ((await host.run("list the containers", script, step)) === "") return;
  throw new Error(
    `suffix: ${host.name} has containers or volumes of a project ${name} already. Choose another suffix.`,
  );
}

/** Kills, where a deployment would stop: there is nothing to save. It runs to its end despite a cancel. */
export async function tearDown(
  host: Host,
  { name, directory }: Pick<Claim, "name" | "directory">,
  report: Reporter,
): Promise<void> {
  const own = `label=${ENVIRONMENT_LABEL}=${name}`;
  const script = sh`
    [ -d ${directory} ] || exit 0
    remove() {
      ids=$(docker ps --all --quiet --filter ${`label=${DIRECTORY_LABEL}=${directory}`}) || return
      [ -z "$ids" ] || docker rm --force --volumes $ids || return
      for network in $(docker network ls --quiet --filter ${own}); do
        docker network rm "$network" && continue
        for id in $(docker ps --quiet --filter "network=$network"); do docker network disconnect --force "$network" "$id"; done
        docker network rm "$network" || return
      done
      ids=$(docker volume ls --quiet --filter ${own}) || return
      [ -z "$ids" ] || docker volume rm $ids
    }
    { remove 2>/dev/null || { sleep 2; remove; }; } >/dev/null
    for image in $( ${listImages(["--format={{.Repository}}:{{.Tag}}", `${BUILT_REPOSITORY}:${name}.*`])} ); do
      docker image rm "$image" >/dev/null 2>&1 || :
    done
    ${releaseImages(name, [])}
    ${removePaths(sh`${directory}/data*`)}
    rm -rf ${directory}`;
  await during(report, `removing ${name}`, () =>
    runStep({ report }, TEARDOWN, (step) => host.run(`remove ${name}`, script, step)),
  );
}

/** Removes an environment unless a run has it, or `isWanted` says so once none can take it. Says whether it did. */
export async function removeIfIdle(
  grounds: Grounds,
  name: string,
  isWanted: (claim: Claim) => boolean,
  step: Step,
): Promise<boolean> {
  for (let attempt = 0; attempt < CLAIM_ATTEMPTS; attempt++) {
    const claim = await grounds.claim(name, step);
    if (!claim) {
      await pause(Math.random() * 500, step.signal);
      continue;
    }
    try {
      if (isWanted(claim)) return false;
      await tearDown(grounds.host, claim, step.report);
      return true;
    } finally {
      await claim.release();
    }
  }
  return false;
}

/** Removes what killed runs have left. A failure is a warning: it is not this run's. */
export async function removeLeftovers(grounds: Grounds, found: readonly Found[], step: Step): Promise<string[]> {
  const leftovers = found.filter(({ state }) => state === "leftover");
  const removed = await all(leftovers, async ({ name, marker }) => {
    const isGone = await removeIfIdle(grounds, name, (claim) => isKept(claim.marker), step).catch((error: unknown) => {
      step.signal.throwIfAborted();
      step.report.warn(`${name}, which a killed run left, stays: ${messageOf(error)}`);
    });
    if (isGone && marker) step.report.info(`Removed ${name}, which a killed run had left.`);
    return isGone ? [name] : [];
  });
  return removed.flat();
}
