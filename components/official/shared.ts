// Networks and volumes that belong to no one stack.
import { isIPv6 } from "node:net";

import {
  ComponentResource,
  getProject,
  getStack,
  output,
  RunError,
  type ComponentResourceOptions,
  type CustomResourceOptions,
  type Output,
  type ProviderResource,
} from "@pulumi/pulumi";
import type { z } from "zod";
import type { HostSpec } from "../../provider/host/schema";
import type { sharedNetworkSchema, sharedVolumeSchema } from "../../provider/catalogue/components";
import type { Inputs } from "../inputs";

import { assertKeys, checkedHost } from "./arguments";
import { peer } from "./peer";
import { fromProgram, sshOptionsOf } from "./ssh";

export type SharedNetworkArgs = Inputs<z.input<typeof sharedNetworkSchema>>;
export type SharedVolumeArgs = Inputs<Omit<z.input<typeof sharedVolumeSchema>, "removeDataOnDestroy">> & {
  /** Default: the volume outlives the resource. */
  removeDataOnDestroy?: boolean;
};

function urlOf({ ssh, port, sudo }: HostSpec): string | undefined {
  if (sudo) {
    throw new RunError(
      "host.sudo: the Docker provider cannot use sudo. Leave it out, and add the user to the group docker.",
    );
  }
  const bracketed = ssh?.replace(/[^@]*$/, (name) => (isIPv6(name) ? `[${name}]` : name));
  return bracketed && `ssh://${bracketed}${port === undefined ? "" : `:${port}`}`;
}

/** The provider fills these settings from the environment, and then passes over `host` or does not use SSH. */
const OVERRIDES = {
  context: "DOCKER_CONTEXT",
  certPath: "DOCKER_CERT_PATH",
  certMaterial: "DOCKER_CERT_MATERIAL",
  keyMaterial: "DOCKER_KEY_MATERIAL",
};

function providerFor(name: string, type: string, host: Output<HostSpec>, parent: ComponentResource): ProviderResource {
  // They are stored empty whatever the environment, since a destroy runs no program.
  const empty = host.apply(({ ssh }) => (ssh === undefined ? undefined : ""));
  const settings = {
    ...Object.fromEntries(Object.keys(OVERRIDES).map((key) => [key, empty])),
    host: host.apply(urlOf) as Output<string>,
    sshOpts: host.apply((known) => sshOptionsOf(known, fromProgram)),
  };
  // A state that lacks one is updated only once that matters.
  const ignoreChanges = Object.entries(OVERRIDES).flatMap(([key, variable]) => (process.env[variable] ? [] : [key]));
  const { Provider } = peer("@pulumi/docker", type);
  return new Provider(name, settings, { parent, replaceOnChanges: ["host"], ignoreChanges });
}

interface Common {
  readonly name: SharedNetworkArgs["name"];
  readonly labels: Output<{ label: string; value: string }[]>;
}

abstract class Shared extends ComponentResource {
  /** Its name in Docker, for a `SystemdContainer`. */
  readonly name: Output<string>;
  /** Its entry for a `ComposeStack`'s `networks` or `volumes`. */
  readonly external: { name: Output<string>; external: true };

  constructor(
    type: string,
    name: string,
    args: SharedNetworkArgs | SharedVolumeArgs,
    options: ComponentResourceOptions | undefined,
    make: (common: Common, options: CustomResourceOptions) => Output<string>,
  ) {
    peer("@pulumi/docker", type);
    assertKeys(name, args, [
      "host",
      "name",
      "driver",
      "driverOptions",
      "labels",
      ...(type === "SharedVolume" ? ["removeDataOnDestroy"] : ["internal", "attachable", "subnet"]),
    ]);
    super(`berth:index:${type}`, name, {}, options);
    const provider = args.host && providerFor(name, type, output(args.host).apply(checkedHost), this);
    const labels = output(args.labels).apply((all) =>
      Object.entries(all ?? {}).map(([label, value]) => ({ label, value: String(value) })),
    );
    const common = { name: args.name ?? `${getProject()}-${getStack()}-${name}`.replace(/[^\w.-]+/g, "-"), labels };
    // Two cannot have one name, and a derived one must survive an alias.
    const ignoreChanges = args.name === undefined ? ["name"] : [];
    this.name = make(common, { parent: this, provider, deleteBeforeReplace: true, ignoreChanges });
    this.external = { name: this.name, external: true };
    this.registerOutputs({ name: this.name, external: this.external });
  }
}

/** A network that several stacks and containers join. */
export class SharedNetwork extends Shared {
  constructor(name: string, args: SharedNetworkArgs = {}, options?: ComponentResourceOptions) {
    super("SharedNetwork", name, args, options, (common, own) => {
      const { driver, driverOptions, internal, attachable, subnet } = args;
      const settings = {
        ...common,
        driver,
        options: driverOptions,
        internal,
        attachable,
        ipamConfigs: subnet === undefined ? undefined : [{ subnet }],
      };
      // Docker reports these with additions of its own, such as a gateway, for which the provider would replace the
      // network. So the engine compares what the program gives, and the provider does not.
      const ignoreChanges = [...(own.ignoreChanges ?? []), "ipamConfigs", "options"];
      const replacementTrigger = output({ subnet: subnet ?? "", options: driverOptions ?? {} }).apply((known) =>
        JSON.stringify([known.subnet, Object.entries(known.options ?? {}).sort()]),
      );
      const { Network } = peer("@pulumi/docker", "SharedNetwork");
      return new Network(name, settings, { ...own, ignoreChanges, replacementTrigger }).name;
    });
  }
}

/** A volume that several stacks and containers mount. */
export class SharedVolume extends Shared {
  constructor(name: string, args: SharedVolumeArgs = {}, options?: ComponentResourceOptions) {
    super("SharedVolume", name, args, options, (common, own) => {
      const settings = { ...common, driver: args.driver, driverOpts: args.driverOptions };
      const retainOnDelete = args.removeDataOnDestroy !== true;
      // Docker cannot change these, and a replacement would cost the data.
      const ignoreChanges = [...(own.ignoreChanges ?? []), "driver", "driverOpts", "labels"];
      return new (peer("@pulumi/docker", "SharedVolume").Volume)(name, settings, {
        ...own,
        retainOnDelete,
        ignoreChanges,
      }).name;
    });
  }
}
