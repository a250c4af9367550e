// Has an image on a host, for the platform on which it is to run, before anything that runs is touched.
import { messageOf } from "../common/errors";
import { all } from "../common/parallel";
import type { Step } from "../common/step";
import type { Host } from "../host/host";
import { sh } from "../host/script";
import { hasContentTag } from "./reference";
import { findImage, pullImage, type Found, type Holdings, type Supplier } from "./store";

export interface Need {
  readonly reference: string;
  readonly platform?: string;
  readonly pull: "missing" | "always" | "never";
  /** What the user calls that setting. */
  readonly pullSetting: string;
  /** Builds or sends it, in place of a pull. */
  readonly make?: () => Promise<void>;
  /** The id of what runs for it so far, if that is meant for the same platform. */
  readonly running?: string;
}

export interface Obtained {
  readonly id: string;
  /** It is Berth's to prune. */
  readonly isBrought: boolean;
}

/** Pulumi does not show a provider the resources that `--target` leaves out, so only the tag tells of an Image. */
function withRemedy(error: unknown, references: readonly string[]): unknown {
  const reference = references.find((each) => hasContentTag(each) && messageOf(error).includes(each));
  if (reference === undefined) return error;
  const remedy = `If an Image of this program makes ${reference}, name that Image with --target too, or it is not sent.`;
  return new Error(`${messageOf(error)}\n${remedy}`, { cause: error });
}

/** Runs a build, once the host has those of `bases` that are images of the program. */
export async function buildOnBases<Result>(
  host: Host,
  bases: readonly string[],
  suppliers: ReadonlyMap<string, Supplier>,
  step: Step,
  build: () => Promise<Result>,
): Promise<Result> {
  await all(new Set(bases), async (base) => suppliers.get(base)?.(host.unlocked, step));
  return build().catch((error: unknown) => {
    throw withRemedy(
      error,
      bases.filter((base) => !suppliers.has(base)),
    );
  });
}

/**
 * Gives Docker's objection to running the image on a platform. Only Docker knows which names mean the same, and which
 * platforms of an index the containerd store has, so it is asked for a container that never starts.
 */
async function objectionTo(host: Host, image: Found, platform: string, step: Step): Promise<string | undefined> {
  if (image.platform === platform) return undefined;
  const script = sh`
    id=$(docker create --pull=never ${`--platform=${platform}`} --network=none --entrypoint=/nothing -- ${image.id})
    docker rm --force --volumes "$id" >/dev/null 2>&1 || :`;
  const { code, stderr } = await host.attempt(script, { signal: step.deadline });
  return code === 0 ? undefined : stderr.trim();
}

async function fetchImage(host: Host, need: Need, step: Step): Promise<Found> {
  const { reference, platform, pull, pullSetting, make } = need;
  try {
    if (make) await make();
    else if (pull !== "never") await pullImage(host, reference, platform, step);
    else {
      const lacking = platform === undefined ? reference : `${reference} for ${platform}`;
      throw new Error(
        `${host.name} lacks ${lacking}, and ${pullSetting} is "never". Load the image there, or change the policy.`,
      );
    }
  } catch (error) {
    throw make ? error : withRemedy(error, [reference]);
  }
  return findImage(host, reference, step);
}

/** A tag for another processor may be left by a `platform` that is gone, or may be all there is, and run by emulation. */
async function forOwnPlatform(host: Host, need: Need, found: Found, step: Step): Promise<Found> {
  if (need.make) return fetchImage(host, need, step);
  if (need.pull === "never" || need.running === found.id) return found;
  return fetchImage(host, need, step).catch(() => (step.signal.throwIfAborted(), found));
}

/** `holdings` are from before any image was fetched, and `brought` has the ids that Berth has brought, by reference. */
export async function obtainImage(
  host: Host,
  need: Need,
  holdings: Holdings,
  brought: Readonly<Record<string, string>> | undefined,
  step: Step,
): Promise<Obtained> {
  const { reference, platform, pull, make } = need;
  const found = holdings.images.get(reference);
  const objection = async (image: Found): Promise<string | undefined> =>
    platform === undefined ? undefined : objectionTo(host, image, platform, step);
  let image: Found;
  if (!found || (pull === "always" && !make) || (await objection(found)) !== undefined) {
    image = await fetchImage(host, need, step);
    const said = await objection(image);
    if (said !== undefined) {
      throw new Error(
        `platform: ${host.name} cannot run ${reference} as ${platform}: ${said}\nChange platform, or use an image that has it.`,
      );
    }
  } else {
    const isMeant = platform !== undefined || found.platform === holdings.platform;
    image = isMeant ? found : await forOwnPlatform(host, need, found, step);
  }
  if (platform === undefined && !make && image.platform !== holdings.platform && image.id !== need.running) {
    step.report.warn(
      `${reference} is for ${image.platform}, and ${host.name} is ${holdings.platform}. Set platform if it is to be emulated.`,
    );
  }
  return { id: image.id, isBrought: !found || make !== undefined || brought?.[reference] === found.id };
}
