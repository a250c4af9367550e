// Pulumi downloads the plugin of every provider package that it finds installed. So these are optional, and loaded on use.
import { createRequire } from "node:module";
import { join } from "node:path";
import type * as command from "@pulumi/command";
import type * as docker from "@pulumi/docker";
import { RunError } from "@pulumi/pulumi";
import type * as random from "@pulumi/random";

interface Peers {
  "@pulumi/command": typeof command;
  "@pulumi/docker": typeof docker;
  "@pulumi/random": typeof random;
}

export function peer<Name extends keyof Peers>(name: Name, feature: string): Peers[Name] {
  // A linked Berth lies outside the project.
  for (const load of [require, createRequire(join(process.cwd(), "package.json"))]) {
    try {
      load.resolve(name);
    } catch {
      continue;
    }
    return load(name) as Peers[Name];
  }
  throw new RunError(`${feature} needs ${name}, which is not installed. Run \`npm install ${name}\`.`);
}
