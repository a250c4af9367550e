import { interpolate, runtime, type Input, type Output } from "@pulumi/pulumi";
import { PLAIN } from "./plain";
import { BerthResource } from "./resource";

/** Files for another resource: a path, a `Download`, an `Extraction`, a `BuildStep`, or a part of one from `at`. */
export type Source = Input<string | CachedFiles>;
/** A glob, or a regular expression. */
export type Pattern = Input<string | RegExp | { regex: Input<string>; flags?: Input<string> }>;

export interface Selection {
  include?: Input<Pattern[]>;
  /** Wins over `include`. */
  exclude?: Input<Pattern[]>;
}

const paths = new WeakMap<CachedFiles, Output<string>>();

/** A resource whose result is files in the cache of the deploying machine. */
export abstract class CachedFiles extends BerthResource {
  /** Names the files for other Berth resources, the same on every machine. Passing the resource itself does that too. */
  declare readonly source: Output<string>;
  /** In bytes. */
  declare readonly size: Output<number>;

  [PLAIN](): Output<string> {
    return this.source;
  }

  /** Where the files are on this machine, for other tools. Using it makes each `up` fill the cache if it must. */
  get path(): Output<string> {
    const locate = async (source: string): Promise<string> => {
      const args = { source, fill: !runtime.isDryRun() };
      return ((await runtime.invoke("berth:index:locate", args, { parent: this })) as { path: string }).path;
    };
    const path = paths.get(this) ?? this.source.apply(locate);
    paths.set(this, path);
    return path;
  }
}

/** A resource whose result is a folder. */
export abstract class CachedFolder extends CachedFiles {
  /** The number of files and links. */
  declare readonly files: Output<number>;

  /** One file or folder among them. */
  at(path: Input<string>): Output<string> {
    return interpolate`${this.source}/${path}`;
  }
}
