import { CustomResource, type CustomResourceOptions } from "@pulumi/pulumi";
import { plain } from "./plain";
import { assertPluginIsNamed } from "./plugin-entry";

/** A resource that Berth's plugin manages. */
export abstract class BerthResource extends CustomResource {
  constructor(type: string, name: string, args: object, outputs: readonly string[], options?: CustomResourceOptions) {
    assertPluginIsNamed();
    super(
      `berth:index:${type}`,
      name,
      { ...Object.fromEntries(outputs.map((key) => [key, undefined])), ...plain(args) },
      options,
    );
  }
}
