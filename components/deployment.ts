// What the deploying resources add, in the program, to what the plugin does.
import {
  all,
  output,
  RunError,
  type Alias,
  type ComponentResourceOptions,
  type CustomResourceOptions,
  type Output,
} from "@pulumi/pulumi";
import { connectEarly } from "./connect-early";
import { mapInput } from "./inputs";
import { AfterFinish, type AfterFinishArgs, type FinishCommand } from "./official/after-finish";
import { Passwords, type Password } from "./official/passwords";
import { BerthResource } from "./resource";

export interface WithAfterFinish {
  /** Commands that run once for each finished revision, and never after a rollback. Needs `@pulumi/command`. */
  afterFinish?: readonly FinishCommand[];
}

export interface WithExtras extends WithAfterFinish {
  /** Variables to add to `env`, each with a stable, secret password. Needs `@pulumi/random`. */
  generate?: readonly Password[];
}

type Variables = Record<string, Output<string>>;
type Arguments = Record<string, unknown>;

export interface Kind {
  readonly type: string;
  readonly outputs: readonly string[];
  /** Gives the arguments with the passwords in them. */
  readonly withPasswords?: (args: Arguments, passwords: Variables) => Arguments;
}

/** What a stack and a container both give. */
export const HOSTED_OUTPUTS = [
  "unitName",
  "endpoints",
  "phase",
  "revision",
  "finishedRevision",
  "finishedRevisions",
  "returned",
];

export function withEnv(args: Arguments, passwords: Variables): Arguments {
  const add = (env: Arguments | undefined): Arguments => {
    const twice = Object.keys(passwords).find((name) => env?.[name] !== undefined);
    if (twice !== undefined) throw new RunError(`generate: ${twice} is in env too. Remove one of the two.`);
    return { ...env, ...passwords };
  };
  return { ...args, env: mapInput(args.env, add) };
}

/** The passwords must exist before the resource, so they stand beside it. They follow its aliases, or a rename would lose them. */
function optionsBeside(
  type: string,
  { parent, protect, aliases = [] }: CustomResourceOptions = {},
): ComponentResourceOptions {
  const follow = (alias: string | Alias): string | Alias =>
    typeof alias === "string"
      ? `${alias.replace(`berth:index:${type}::`, "berth:index:Passwords::")}-${type}`
      : { ...alias, ...(alias.name !== undefined && { name: output(alias.name).apply((name) => `${name}-${type}`) }) };
  return { parent, protect, aliases: aliases.map((alias) => mapInput(alias, follow) as Alias) };
}

export abstract class Deployment extends BerthResource {
  /** Those of `generate`, by name. */
  readonly passwords: Variables;

  constructor(
    { type, outputs, withPasswords }: Kind,
    name: string,
    given: WithExtras,
    options?: CustomResourceOptions,
  ) {
    const { afterFinish = [], ...rest } = given;
    // Where there is no env, the plugin refuses the key.
    const { generate = [], ...args } = rest;
    const passwords =
      withPasswords && generate.length > 0
        ? new Passwords(`${name}-${type}`, { generate }, optionsBeside(type, options)).values
        : undefined;
    const inputs = !withPasswords ? rest : passwords ? withPasswords(args, passwords) : args;
    super(type, name, inputs, outputs, options, connectEarly);
    this.passwords = passwords ?? {};
    if (afterFinish.length === 0) return;
    const { host, hosts } = given as Pick<AfterFinishArgs, "host"> & { hosts?: unknown };
    const index = afterFinish.findIndex(
      (command) => typeof command === "object" && "on" in command && command.on === "host" && !command.host,
    );
    if (index >= 0 && (!outputs.includes("revision") || hosts !== undefined)) {
      throw new RunError(`afterFinish[${index}].host: is missing, and a ${type} has no one host. Name it.`);
    }
    const own = this as Partial<
      Record<"finishedRevision" | "finishedRevisions" | "revision" | "phase", Output<string | number | undefined>>
    > & { returned?: Output<boolean> };
    // A state that no run has rewritten since before afterFinish has just the revision.
    const finishedOutput =
      hosts !== undefined ? own.finishedRevisions : (own.finishedRevision ?? own.finishedRevisions);
    const revision = all([finishedOutput, own.revision, own.phase]).apply(
      ([finished, present, phase]) => finished ?? (phase === "finished" ? present : undefined),
    );
    new AfterFinish(
      name,
      { commands: afterFinish, revision, host, isReturned: own.returned, deploymentId: this.id },
      { parent: this },
    );
  }
}
