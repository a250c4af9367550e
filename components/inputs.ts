import type { Input } from "@pulumi/pulumi";

/** The type with every part of it allowed to be an output or a promise. */
export type Inputs<T> = { [Key in keyof T]: Nested<T[Key]> };

type Nested<T> = unknown extends T ? unknown : Input<T> | (T extends object ? Input<Inputs<T>> : never);
