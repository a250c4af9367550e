// Gets an Image to where it is needed by the cheapest way: it is there, another machine has it, or it is made.
import type { Step } from "../common/step";
import type { Host } from "../host/host";
import { buildOnBases, holdingsOf, imageId, shipImage } from "../image";
import { loginKey, storedLogin } from "../image/logins";
import type { Recipe } from "../image/recipe";
import { registryOf } from "../image/reference";
import { AccessDenied, Registry } from "../image/registry";
import type { ImageSettings } from "../image/schema";
import { assertRunsHere, findImage } from "../image/store";
import { tagImage } from "../image/tags";
import type { RunContext } from "./run-context";

type Whereabouts = Pick<ImageSettings, "host" | "buildOn" | "credentials" | "repository">;

export function builderOf({ buildOn, host }: Whereabouts, run: RunContext): Host {
  return run.hosts.get(buildOn === "host" ? host : undefined);
}

export async function registryFor(settings: Whereabouts, run: RunContext, step: Step): Promise<Registry> {
  const name = registryOf(settings.repository);
  const builder = builderOf(settings, run);
  const [, given] = Object.entries(settings.credentials ?? {}).find(([key]) => loginKey(key) === loginKey(name)) ?? [];
  const own = given ?? (await storedLogin(run.hosts.local, name, step));
  return new Registry(
    name,
    builder,
    own ?? (builder === run.hosts.local ? undefined : await storedLogin(builder, name, step)),
  );
}

export class ImageSupply {
  /** Several images may want one base at the same time. */
  private readonly arrivals = new Map<Host, Promise<void>>();
  private published?: Promise<{ registry: Registry; digest?: string }>;
  private isMade = false;
  readonly builder: Host;

  constructor(
    readonly reference: string,
    readonly settings: ImageSettings,
    private readonly recipe: Recipe,
    private readonly run: RunContext,
  ) {
    this.builder = builderOf(settings, run);
  }

  provide(to: Host, step: Step): Promise<void> {
    const arrival = this.arrivals.get(to) ?? this.bring(to, step).finally(() => this.arrivals.delete(to));
    this.arrivals.set(to, arrival);
    return arrival;
  }

  private lookUp(step: Step): Promise<{ registry: Registry; digest?: string }> {
    return (this.published ??= registryFor(this.settings, this.run, step).then(async (registry) => {
      const digest = await registry.digestOf(this.reference, step).catch((error: unknown) => {
        // If the login is wrong, the push says so.
        if (!(error instanceof AccessDenied)) throw error;
        return undefined;
      });
      return { registry, digest };
    }));
  }

  private async pull(registry: Registry, step: Step): Promise<void> {
    const { platform } = this.settings;
    await registry.pull(this.reference, platform, step);
    if (platform === undefined) await assertRunsHere(this.builder, this.reference, step);
  }

  /** Without `platform`, the tag does not say which processor the image is for. */
  private async send(to: Host, platform: string | undefined, step: Step): Promise<void> {
    const { reference, builder } = this;
    if ((await imageId(builder, reference, step)) === undefined) await this.provide(builder, step);
    const made = await findImage(builder, reference, step);
    if (platform !== undefined && made.platform !== platform) {
      throw new Error(
        `platform: ${builder.name} has made ${reference} for ${made.platform}, and ${to.name} is ${platform}. Give its Image platform: "${platform}", or build it there.`,
      );
    }
    // Two names may be one machine.
    if ((await imageId(to, reference, step)) !== made.id) await shipImage(reference, builder, to, step);
  }

  private async bring(to: Host, step: Step): Promise<void> {
    const { reference, builder, settings, recipe } = this;
    const { platform, images } = await holdingsOf(to, [reference], step);
    const found = images.get(reference);
    if (found && (settings.platform !== undefined || found.platform === platform)) return;
    if (to !== builder) return this.send(to, settings.platform === undefined ? platform : undefined, step);
    // One for another processor may have been sent here, so it is made anew. A pushed one is never made twice.
    if (found && (settings.push || this.isMade)) return;
    const { registry, digest } = settings.push ? await this.lookUp(step) : { registry: undefined, digest: undefined };
    if (registry && digest !== undefined) return this.pull(registry, step);
    const logins = { ...settings.credentials, ...(registry?.login && { [registry.name]: registry.login }) };
    await buildOnBases(builder, recipe.bases, this.run.imageSuppliers, step, () =>
      recipe.make(builder, reference, logins, step),
    );
    this.isMade = true;
  }

  /** Gives the digest. A content tag that the registry has is never overwritten: other stacks may run it. */
  publish(names: readonly string[], step: Step): Promise<string> {
    // Several Images may have one reference. The first pushes it, and the others then find it.
    const { publications } = this.run;
    const turn = Promise.allSettled([publications.get(this.reference)]).then(() => this.push(names, step));
    publications.set(this.reference, turn);
    return turn;
  }

  private async push(names: readonly string[], step: Step): Promise<string> {
    const { reference, builder } = this;
    const { registry, digest } = await this.lookUp(step);
    await this.provide(builder, step);
    if (digest !== undefined && !(await tagImage(builder, reference, [], step)).digests.includes(digest)) {
      await this.pull(registry, step);
    }
    const pushed = digest ?? (await registry.push(reference, step));
    if (names.length > 0) await tagImage(builder, reference, names, step);
    for (const name of names) await registry.push(name, step);
    return pushed;
  }
}
