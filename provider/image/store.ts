// The images on a host.
import { during, type Step } from "../common/step";
import { lines } from "../common/text";
import type { Host } from "../host/host";
import { sh } from "../host/script";

/** Puts an image that the program builds onto a host. */
export type Supplier = (host: Host, step: Step) => Promise<void>;

/** Gives the id of each image that the host has. Only Docker's own "no such image" counts as missing. */
export async function imageIds(host: Host, references: readonly string[], step: Step): Promise<Map<string, string>> {
  const unique = [...new Set(references)];
  if (unique.length === 0) return new Map();
  const script = sh`
    docker image inspect --format '{{.Id}}' -- ${unique} 2>/dev/null | {
      found=$(cat)
      [ "$(echo "$found" | grep -c .)" -eq ${unique.length} ] && echo "$found"
    } && exit
    for reference in ${unique}; do
      if said=$(docker image inspect --format '{{.Id}}' -- "$reference" 2>&1); then echo "$said" | tail -n 1; continue; fi
      case $said in *[Nn]"o such image"*) echo missing ;; *) echo "$said" >&2; exit 1 ;; esac
    done`;
  const ids = lines(await host.run("inspect images", script, step));
  return new Map(
    unique.flatMap((reference, index) => (ids[index]?.startsWith("sha256:") ? [[reference, ids[index]]] : [])),
  );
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
