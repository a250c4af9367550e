// The names of an Image on a host, and who still wants them.
import { digestOf } from "../common/json";
import type { Step } from "../common/step";
import { lines } from "../common/text";
import type { Host } from "../host/host";
import { sequence, sh } from "../host/script";
import { imageIds, listImages, removeUnusedImage } from "./store";

const CLAIMS = "berth-claim";

export interface Details {
  readonly imageId: string;
  readonly size: number;
  /** Those that Docker has pushed it with, or pulled it by. */
  readonly digests: readonly string[];
}

export function claimantOf(urn: string, reference: string): string {
  return digestOf([urn, reference]).slice(0, 16);
}

/** A tag which tells other resources, of any stack, that the claimant wants this name on the host. */
export function claimOn(name: string, claimant: string): string {
  return `${CLAIMS}:${digestOf(name).slice(0, 16)}-${claimant}`;
}

export async function tagImage(host: Host, reference: string, names: readonly string[], step: Step): Promise<Details> {
  const script = sequence([
    ...names.map((name) => sh`docker tag -- ${reference} ${name}`),
    sh`docker image inspect --format '{{.Id}} {{.Size}}{{range .RepoDigests}} {{.}}{{end}}' -- ${reference}`,
  ]);
  const [imageId = "", size, ...pinned] = (await host.run(`inspect ${reference}`, script, step)).trim().split(" ");
  return { imageId, size: Number(size), digests: pinned.map((name) => name.replace(/^.*@/, "")) };
}

/** Gives the names that others still claim. Docker keeps a claim only if it is the last tag of an image in use. */
export async function dropClaims(
  host: Host,
  names: readonly string[],
  claimant: string | undefined,
  step: Step,
): Promise<string[]> {
  const own = claimant === undefined ? [] : names.map((name) => claimOn(name, claimant));
  const script = sh`
    ${own.length > 0 ? sh`docker image rm -- ${own} >/dev/null 2>&1 || :` : sh`:`}
    ${listImages(["--format={{.Repository}}:{{.Tag}}", CLAIMS])}`;
  const others = lines(await host.run("list the images", script, step)).filter((claim) => !own.includes(claim));
  return names.filter((name) => others.some((claim) => claim.startsWith(claimOn(name, ""))));
}

/** Removes content tags that no container, kept revision or other `Image` needs. Gives those that stay. */
export async function pruneTags(host: Host, references: readonly string[], step: Step): Promise<string[]> {
  const script = sh`
    for reference in ${references}; do
      case $(docker image inspect --format '{{.RepoTags}}' -- "$reference" 2>/dev/null) in
        '') continue ;;
        *[[\\ ]berth-keep:* | *[[\\ ]${CLAIMS}:*) ;;
        *) [ -n "$(docker ps --all --quiet --filter "ancestor=$reference")" ] || ! docker image rm -- "$reference" >/dev/null 2>&1 || continue ;;
      esac
      echo "$reference"
    done`;
  return references.length > 0 ? lines(await host.run("remove old images", script, step)) : [];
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
