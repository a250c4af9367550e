import { Output, type Input } from "@pulumi/pulumi";

/** Berth's `Image`, or the `Image` or `RemoteImage` of `@pulumi/docker`, which is then pinned by its digest. */
export type ImageResource = { readonly urn: Output<string> } & (
  { readonly ref: Output<string> } | { readonly repoDigest: Output<string> }
);

/** The type with every part of it allowed to be an output or a promise, and each image to be a resource. */
export type Inputs<T> = {
  [Key in keyof T]: Key extends "image"
    ? Nested<T[Key]> | Input<ImageResource>
    : Key extends "images"
      ? Nested<T[Key]> | Input<Record<string, Input<string | ImageResource>>>
      : Nested<T[Key]>;
};

type Nested<T> = unknown extends T ? unknown : Input<T> | (T extends object ? Input<Inputs<T>> : never);

/** Changes a value now if it is there, so that one secret in it does not make all of it one. */
export function mapInput<Value>(input: unknown, change: (value: Value) => unknown): unknown {
  if (Output.isInstance<Value>(input)) return input.apply(change);
  return input instanceof Promise ? input.then(change) : change(input as Value);
}
