// Constructs the components for programs in other languages. The plugin starts this, and passes their requests on.
import {
  Output,
  provider,
  RunError,
  secret,
  type ComponentResource,
  type ComponentResourceOptions,
  type Inputs,
} from "@pulumi/pulumi";
import { AfterFinish, type AfterFinishArgs } from "./after-finish";
import { Passwords, type PasswordsArgs } from "./passwords";
import { SharedNetwork, SharedVolume } from "./shared";

type Made = [ComponentResource, Inputs];

/** A list decides which children there are. It arrives as an output if any item is one, and must then be known. */
async function listOf(key: string, value: unknown): Promise<unknown> {
  if (!Output.isInstance(value)) return value;
  // The SDK leaves these out of its types.
  const inner = value as unknown as {
    isKnown: Promise<boolean>;
    isSecret: Promise<boolean>;
    promise(): Promise<unknown[]>;
  };
  if (!(await inner.isKnown)) {
    throw new RunError(`${key}: must be known in a preview. Pass what is not as a variable of the deployment.`);
  }
  const list = await inner.promise();
  const hide = (item: unknown): unknown =>
    typeof item === "string"
      ? secret(item)
      : { ...(item as object), command: secret((item as Inputs).command as string) };
  return key === "commands" && (await inner.isSecret) ? list.map(hide) : list;
}

function shared(component: SharedNetwork | SharedVolume): Made {
  return [component, { name: component.name, external: component.external }];
}

async function make(type: string, name: string, args: Inputs, options: ComponentResourceOptions): Promise<Made> {
  if (type === "berth:index:SharedNetwork") return shared(new SharedNetwork(name, args, options));
  if (type === "berth:index:SharedVolume") return shared(new SharedVolume(name, args, options));
  if (type === "berth:index:AfterFinish") {
    return [
      new AfterFinish(name, { ...args, commands: await listOf("commands", args.commands) } as AfterFinishArgs, options),
      {},
    ];
  }
  if (type !== "berth:index:Passwords") {
    throw new RunError(`This Berth has no component ${type}. Upgrade pulumi-berth.`);
  }
  const passwords = new Passwords(
    name,
    { generate: await listOf("generate", args.generate) } as PasswordsArgs,
    options,
  );
  return [passwords, { values: passwords.values }];
}

process.stdin.on("end", () => process.exit()).resume();
void provider.main(
  {
    version: "",
    async construct(name, type, inputs, options) {
      const [{ urn }, state] = await make(type, name, inputs, options);
      return { urn, state };
    },
  },
  process.argv.slice(2),
);
