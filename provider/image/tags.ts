// The names of an Image on a host, and who still wants them.
import { digestOf } from "../common/json";
import type { Step } from "../common/step";
import { lines } from "../common/text";
import type { Host } from "../host/host";
import { sequence, sh } from "../host/script";
import { repositoryOf } from "./reference";
import { imageIds, removeUnusedImage } from "./store";

const CLAIMS = "berth-claim";

export interface Details {
  readonly imageId: string;
  readonly size: number;
  /** Those that Docker has pushed it with, or pulled it by. */
  readonly digests: readonly string[];
}

function claimPrefix(reference: string): string {
  return `${CLAIMS}:${digestOf(reference).slice(0, 16)}-`;
}

/** A tag which tells other stacks on the host that this resource has the same image. */
export function claimOf(reference: string, urn: string): string {
  return claimPrefix(reference) + digestOf(urn).slice(0, 16);
}

export async function tagImage(host: Host, reference: string, names: readonly string[], step: Step): Promise<Details> {
  const script = sequence([
    ...names.map((name) => sh`docker tag -- ${reference} ${name}`),
    sh`docker image inspect --format '{{.Id}} {{.Size}}{{range .RepoDigests}} {{.}}{{end}}' -- ${reference}`,
  ]);
  const [imageId = "", size, ...pinned] = (await host.run(`inspect ${reference}`, script, step)).trim().split(" ");
  return { imageId, size: Number(size), digests: pinned.map((name) => name.replace(/^.*@/, "")) };
}

/** Removes those of `names` that still lead to the image. Gives the ones that a container needs. */
export async function untag(
  host: Host,
  names: readonly string[],
  id: string | undefined,
  step: Step,
): Promise<string[]> {
  const ids = await imageIds(host, names, step);
  const used: string[] = [];
  for (const name of names) {
    if (id !== undefined && ids.get(name) === id && !(await removeUnusedImage(host, name, step))) used.push(name);
  }
  return used;
}

/** Takes back a claim, and says whether another resource has one on the same reference. */
export async function dropClaim(
  host: Host,
  reference: string,
  claim: string | undefined,
  step: Step,
): Promise<boolean> {
  if (claim !== undefined) await removeUnusedImage(host, claim, step);
  const script = sh`docker image ls --format '{{.Repository}}:{{.Tag}}' -- ${`${claimPrefix(reference)}*`}`;
  return lines(await host.run(`list the users of ${repositoryOf(reference)}`, script, step)).some(
    (other) => other !== claim,
  );
}
