// An admission webhook may store another value than was sent, such as an image on a mirror. That is no drift.
import { digestOf, same, valueAt } from "../common/json";
import type { Order } from "../workload/platform";
import { merge, type Edit, type Spec, type Value } from "../workload/spec";

export interface Rewrite {
  readonly path: readonly string[];
  readonly asked: Value;
  /** A digest of what the server made of it, which may hold a secret. */
  readonly stored: string;
}

function inForce(live: Spec, rewritten: readonly Rewrite[] = []): Rewrite[] {
  return rewritten.filter(({ path, stored }) => digestOf(valueAt(live, path)) === stored);
}

/** The live spec, with what was asked for in the place of what the server made of it. */
export function asAsked(live: Spec, rewritten: readonly Rewrite[] | undefined): Spec {
  return inForce(live, rewritten).reduce(
    (spec, { path, asked }) =>
      merge(spec, path.reduceRight<unknown>((value, key) => ({ [key]: value }), asked) as Spec),
    live,
  );
}

function imagesIn({ image, sidekicks = {} }: Spec): Edit[] {
  const others = Object.entries(sidekicks).map(([name, each]) => ({
    path: ["sidekicks", name, "image"],
    to: each.image,
  }));
  return [{ path: ["image"], to: image }, ...others];
}

/**
 * Where `stored` is not what the order and the earlier ones asked for. A webhook that is newer than the Deployment also
 * rewrites the images that stay. Another scale may be an autoscaler's.
 */
export function rewritesIn(
  stored: Spec,
  earlier: { spec: Spec; rewritten?: readonly Rewrite[] } | undefined,
  { edits, isSecret }: Order,
): Rewrite[] | undefined {
  const { spec = {}, rewritten } = earlier ?? {};
  const wishes = [
    ...imagesIn(spec),
    ...inForce(spec, rewritten).map(({ path, asked }) => ({ path, to: asked })),
    ...edits,
  ];
  const isOverruled = ({ path }: Edit, index: number): boolean =>
    wishes.slice(index + 1).some((later) => same(later.path, path.slice(0, later.path.length)));
  const found = wishes
    .filter((wish, index) => wish.path[0] !== "scale" && !isOverruled(wish, index))
    .flatMap(({ path, to }) =>
      to === undefined || to === valueAt(stored, path) || isSecret(String(to))
        ? []
        : [{ path, asked: to, stored: digestOf(valueAt(stored, path)) }],
    );
  return found.length > 0 ? found : undefined;
}
