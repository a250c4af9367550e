import type { CustomResourceOptions, Input, Output } from "@pulumi/pulumi";
import type { z } from "zod";
import type { Endpoint } from "../provider/docker/endpoints";
import type { testEnvironmentSchema, testSchema } from "../provider/environment/schema";
import type { Source } from "./cached-files";
import type { Inputs } from "./inputs";
import { BerthResource } from "./resource";

type Pattern = { regex: string; flags?: string };
/** The type, with a regular expression allowed wherever its written form is. */
type WithRegExps<T> = T extends Pattern ? T | RegExp : T extends object ? { [Key in keyof T]: WithRegExps<T[Key]> } : T;
type Waiting<Args extends { wait?: unknown }> = Omit<Args, "wait"> & { wait?: WithRegExps<Args["wait"]> };

/** A test in a throw-away environment, as a `preflight` takes it. */
export type TestArgs = Inputs<Waiting<z.input<typeof testSchema>>>;

export interface TestEnvironmentArgs extends Inputs<Waiting<Omit<z.input<typeof testEnvironmentSchema>, "inputs">>> {
  /** Files and folders, such as the tests, whose change runs it again. */
  inputs?: Input<Source[]>;
}

/** A copy of a Compose stack to test against. With a `command`, it is up only while that runs. */
export class TestEnvironment extends BerthResource {
  /** The environment's whole name. */
  declare readonly projectName: Output<string>;
  /** Of one that stays up: every published port. */
  declare readonly endpoints: Output<Endpoint[]>;
  /** Of one that stays up: the variables that a command would get. */
  declare readonly variables: Output<Record<string, string>>;

  constructor(name: string, args: TestEnvironmentArgs = {}, options?: CustomResourceOptions) {
    super("TestEnvironment", name, args, ["projectName", "endpoints", "variables"], options);
  }
}
