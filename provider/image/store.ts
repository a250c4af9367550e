// The images on a host.
import { during, type Step } from "../common/step";
import { lines } from "../common/text";
import type { Host } from "../host/host";
import { sh, type Script } from "../host/script";
import { IMAGE_ID } from "./reference";

/** Puts an image that the program builds onto a host. */
export type Supplier = (host: Host, step: Step) => Promise<void>;

export interface Found {
  readonly id: string;
  /** As `linux/amd64`. Of an index, the one that the host prefers among those it has. */
  readonly platform: string;
}

export interface Holdings {
  /** The host's own. */
  readonly platform: string;
  /** By the reference or id that was asked for. */
  readonly images: ReadonlyMap<string, Found>;
}

const FOUND = "{{.Id}} {{.Os}}/{{.Architecture}}";

/** Runs `docker image ls`. With the containerd store, that fails if one of the images is removed meanwhile. */
export function listImages(options: readonly string[]): Script {
  return sh`(
    for attempt in 1 2 3 4; do if listed=$(docker image ls ${options} 2>/dev/null); then echo "$listed"; exit; fi; done
    docker image ls ${options}
  )`;
}

/** Prints a line for each. Only Docker's own "no such image" counts as missing. */
function inspecting(unique: readonly string[]): Script {
  return sh`
    docker image inspect --format ${FOUND} -- ${unique} 2>/dev/null | {
      found=$(cat)
      [ "$(echo "$found" | grep -c .)" -eq ${unique.length} ] && echo "$found"
    } && exit
    for reference in ${unique}; do
      if said=$(docker image inspect --format ${FOUND} -- "$reference" 2>&1); then echo "$said" | tail -n 1; continue; fi
      case $said in *[Nn]"o such image"*) echo missing ;; *) echo "$said" >&2; exit 1 ;; esac
    done`;
}

function foundIn(rows: readonly string[], unique: readonly string[]): [string, Found][] {
  return unique.flatMap((reference, index) => {
    const [id = "", platform = ""] = rows[index]?.split(" ") ?? [];
    return id.startsWith("sha256:") ? [[reference, { id, platform }]] : [];
  });
}

async function findImages(host: Host, references: readonly string[], step: Step): Promise<[string, Found][]> {
  const unique = [...new Set(references)];
  return unique.length > 0 ? foundIn(lines(await host.run("inspect images", inspecting(unique), step)), unique) : [];
}

export async function holdingsOf(host: Host, references: readonly string[], step: Step): Promise<Holdings> {
  const unique = [...new Set(references)];
  const script = sh`docker version --format '{{.Server.Os}}/{{.Server.Arch}}'; ${inspecting(unique)}`;
  const [platform = "", ...rows] = lines(await host.run("inspect images", script, step));
  return { platform, images: new Map(foundIn(rows, unique)) };
}

/** For an image that has just been put there. */
export async function findImage(host: Host, reference: string, step: Step): Promise<Found> {
  const [[, found] = []] = await findImages(host, [reference], step);
  if (found) return found;
  throw new Error(`${reference} is gone from ${host.name}. Check whether something prunes its images, and run again.`);
}

/** Gives the id of each image that the host has. */
export async function imageIds(host: Host, references: readonly string[], step: Step): Promise<Map<string, string>> {
  return new Map((await findImages(host, references, step)).map(([reference, { id }]) => [reference, id]));
}

export async function imageId(host: Host, reference: string, step: Step): Promise<string | undefined> {
  return (await imageIds(host, [reference], step)).get(reference);
}

export async function pullImage(
  host: Host,
  reference: string,
  platform: string | undefined,
  step: Step,
): Promise<void> {
  if (IMAGE_ID.test(reference)) {
    throw new Error(`${host.name} lacks ${reference}, and an image's id cannot be pulled. Push it, and give its name.`);
  }
  const script = sh`docker pull --quiet ${platform ? [`--platform=${platform}`] : []} -- ${reference}`;
  await during(step.report, `pulling ${reference}`, () => host.run(`pull ${reference}`, script, step));
}

/**
 * Removes the tag unless a container, running or not, needs it, and says whether it is gone. Equal content makes one
 * image of several tags, so a container that was made from another tag counts only if this is the last.
 */
export async function removeUnusedImage(host: Host, reference: string, step: Step): Promise<boolean> {
  const id = await imageId(host, reference, step);
  if (id === undefined) return true;
  const script = sh`
    users=$(docker ps --all --no-trunc --filter ${`ancestor=${id}`} --format '{{.Image}}')
    if echo "$users" | grep -Fxq -e ${reference} -e ${reference.replace(/:latest$/, "")}; then echo used; exit; fi
    said=$(docker image rm -- ${reference} 2>&1) || case $said in *conflict*) echo used ;; *[Nn]"o such image"*) ;; *) echo "$said" >&2; exit 1 ;; esac`;
  return (await host.run(`remove ${reference}`, script, step)) === "";
}

/** A tag does not say which processor an image is for. One that was pulled for another is removed again. */
export async function assertRunsHere(host: Host, reference: string, step: Step): Promise<void> {
  const script = sh`
    made=$(docker image inspect --format '{{.Architecture}}' -- ${reference}); own=$(docker version --format '{{.Server.Arch}}')
    [ "$made" = "$own" ] || { docker image rm -- ${reference} >/dev/null 2>&1 || :; echo "$made, and the host is $own"; }`;
  const mismatch = (await host.run(`inspect ${reference}`, script, step)).trim();
  if (mismatch === "") return;
  throw new Error(`platform: the registry has ${reference} for ${mismatch}. Set platform, which makes it another tag.`);
}
