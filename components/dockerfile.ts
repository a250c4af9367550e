import type { Input } from "@pulumi/pulumi";
import type { z } from "zod";
import type { instructionShape, mount } from "../provider/image/dockerfile/schema";
import type { Selection, Source } from "./cached-files";

import type { ImageResource, Inputs } from "./inputs";
import { PLAIN } from "./plain";
import { resolveIn, type Properties } from "./properties";

type Body<Name extends keyof typeof instructionShape> = z.input<(typeof instructionShape)[Name]>;
type Options<Name extends keyof typeof instructionShape, Without extends string> = Inputs<Omit<Body<Name>, Without>>;

/** Text whose `$NAME` and `${NAME}` Docker replaces. In any other text, `$` is just that. */
export interface Expanded {
  readonly expand: Input<string>;
}

export function expand(text: Input<string>): Expanded {
  return { expand: text };
}

type Text = Input<string> | Expanded;
/** A shell script, or a program and its arguments. */
type Command = Input<string | Input<string>[]>;
/** A reference, an `Image` of this program, or the name of an earlier stage. */
export type ImageName = Input<string | ImageResource>;

type BindMount = Extract<z.input<typeof mount>, { type: "bind" }>;
export type Mount =
  | Inputs<Exclude<z.input<typeof mount>, BindMount>>
  | (Inputs<Omit<BindMount, "source" | "from">> & { source: Source; from?: ImageName });

export type FromOptions = Options<"from", "image">;
export type RunOptions = Options<"run", "command" | "mounts"> & { mounts?: Mount[] };
export type FileOptions = Options<"file", "content" | "to">;
export type CopyOptions = FileOptions & Selection & { from?: ImageName };
export type AddOptions = Options<"add", "source" | "to">;
export type HealthcheckOptions = Inputs<Omit<Exclude<Body<"healthcheck">, string>, "command">>;

/** A Dockerfile, typed. Each method gives a new one with an instruction more, so that several can share a start. */
export class Dockerfile {
  private instructions: readonly object[] = [];

  private with(...instructions: readonly object[]): Dockerfile {
    const longer = new Dockerfile();
    longer.instructions = [...this.instructions, ...instructions];
    return longer;
  }

  [PLAIN](): readonly object[] {
    return this.instructions;
  }

  /** Looks up `@key` in the images of `from`. `Image` does this with its `properties`. */
  resolve(properties: Properties): Dockerfile {
    const resolved = this.instructions.map((instruction: { from?: { image: unknown } }) => {
      const { from } = instruction;
      return from ? { from: { ...from, image: resolveIn(from.image, properties) } } : instruction;
    });
    return new Dockerfile().with(...resolved);
  }

  /** Starts a stage. An `Image` as its base is built first, and a change to it rebuilds this one. */
  from(image: ImageName | Expanded, options?: FromOptions): Dockerfile {
    return this.with({ from: { ...options, image } });
  }

  /** A script of several lines loses its indent, and stops at its first failure. */
  run(command: Command, options?: RunOptions): Dockerfile {
    return this.with({ run: { ...options, command } });
  }

  /** From anywhere on disk, from another resource or, with `from`, from a stage or an image. */
  copy(source: Source | Expanded, to: Text, options?: CopyOptions): Dockerfile {
    return this.with({ copy: { ...options, source, to } });
  }

  /** Docker's ADD: it unpacks a tar archive, and fetches a URL. */
  add(source: Source | Expanded, to: Text, options?: AddOptions): Dockerfile {
    return this.with({ add: { ...options, source, to } });
  }

  /** A file with this content. One that starts with `#!` is executable. */
  file(to: Text, content: Input<string>, options?: FileOptions): Dockerfile {
    return this.with({ file: { ...options, to, content } });
  }

  arg(name: string, defaultValue?: Text): Dockerfile {
    return this.with({ arg: { name, default: defaultValue } });
  }

  env(variables: Input<Record<string, Text>>): Dockerfile {
    return this.with({ env: variables });
  }

  label(labels: Input<Record<string, Text>>): Dockerfile {
    return this.with({ label: labels });
  }

  workdir(path: Text): Dockerfile {
    return this.with({ workdir: path });
  }

  user(user: Text): Dockerfile {
    return this.with({ user });
  }

  expose(...ports: (Input<number> | Text)[]): Dockerfile {
    return this.with({ expose: ports });
  }

  volume(...paths: Text[]): Dockerfile {
    return this.with({ volume: paths });
  }

  cmd(command: Command): Dockerfile {
    return this.with({ cmd: command });
  }

  entrypoint(command: Command): Dockerfile {
    return this.with({ entrypoint: command });
  }

  shell(words: Input<Input<string>[]>): Dockerfile {
    return this.with({ shell: words });
  }

  stopSignal(signal: Input<string | number>): Dockerfile {
    return this.with({ stopSignal: signal });
  }

  /** `false` switches off the base image's. */
  healthcheck(command: Command | false, options?: HealthcheckOptions): Dockerfile {
    return this.with({ healthcheck: command === false ? "none" : { ...options, command } });
  }

  /** Instructions for the builds that start from this image. Their `copy` reads those builds' contexts. */
  onBuild(triggers: (dockerfile: Dockerfile) => Dockerfile): Dockerfile {
    return this.with(...triggers(new Dockerfile()).instructions.map((onBuild) => ({ onBuild })));
  }

  maintainer(name: Input<string>): Dockerfile {
    return this.with({ maintainer: name });
  }
}

/** Starts a typed Dockerfile. */
export function from(image: ImageName, options?: FromOptions): Dockerfile {
  return new Dockerfile().from(image, options);
}
