import { CustomResource, type CustomResourceOptions } from "@pulumi/pulumi";
import type { connectEarly } from "./connect-early";
import { plain } from "./plain";
import { assertPluginIsNamed } from "./plugin-entry";

/** A resource that Berth's plugin manages. */
export abstract class BerthResource extends CustomResource {
  constructor(
    type: string,
    name: string,
    args: object,
    outputs: readonly string[],
    options?: CustomResourceOptions,
    prepare?: typeof connectEarly,
  ) {
    assertPluginIsNamed();
    const inputs = plain(args);
    super(
      `berth:index:${type}`,
      name,
      { ...Object.fromEntries(outputs.map((key) => [key, undefined])), ...inputs },
      options,
    );
    prepare?.(this, inputs, options);
  }
}
