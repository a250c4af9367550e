import { isRegExp } from "node:util/types";
import { Output, Resource, RunError, type Inputs } from "@pulumi/pulumi";

/** How one of our objects is written in a resource's arguments. Shared, as a program may load two copies of Berth. */
export const PLAIN = Symbol.for("berth.plain");

type Convertible = { [PLAIN]?: () => unknown };

/** Copies a value with `change` tried on every part of it, also inside outputs and promises. */
export function deepMap(value: unknown, change: (part: unknown) => unknown): unknown {
  const descend = (part: unknown): unknown => deepMap(part, change);
  if (Output.isInstance(value)) return value.apply(descend);
  if (value instanceof Promise) return value.then(descend);
  const changed = change(value);
  if (changed !== undefined) return changed;
  if (Array.isArray(value)) return value.map(descend);
  if (typeof value !== "object" || value === null || Resource.isInstance(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, descend(item)]));
}

/** By resource type: the output that names its image by digest. */
const FOREIGN_IMAGES: Record<string, string> = {
  "docker:index/image:Image": "repoDigest",
  "docker:index/remoteImage:RemoteImage": "repoDigest",
  "docker-build:index:Image": "ref",
};

/** Told by its type's name, so that nothing has to be loaded. */
export function pinnedReferenceOf(value: unknown): Output<string> | undefined {
  if (!Resource.isInstance(value)) return undefined;
  const resource = value as unknown as Record<string, unknown>;
  const key = FOREIGN_IMAGES[String(resource.__pulumiType)];
  return key === undefined
    ? undefined
    : (resource[key] as Output<string | undefined>).apply((reference) => {
        if (reference && !/^sha256:[0-9a-f]{64}$/.test(reference)) return reference;
        // One that was not pushed has its id there, which no other machine can pull.
        const lack = reference ? `only an image id as its ${key}` : `no ${key}`;
        throw new RunError(
          `A ${String(resource.__pulumiType)} has ${lack}, so it cannot be pinned. Push it, or pass its name.`,
        );
      });
}

/** Turns resources, Dockerfiles and regular expressions into values that Pulumi can carry. */
export function plain(args: object): Inputs {
  const convert = (part: unknown): unknown => {
    if (isRegExp(part)) return { regex: part.source, flags: part.flags };
    const written = (part as Convertible | null | undefined)?.[PLAIN]?.() ?? pinnedReferenceOf(part);
    return written === undefined ? undefined : deepMap(written, convert);
  };
  return deepMap(args, convert) as Inputs;
}
