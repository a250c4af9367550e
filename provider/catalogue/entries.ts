// Everything that the plugin serves, with the schemas from which its Pulumi schema and its reference pages are made.
import { z } from "zod";
import { buildStepSchema } from "../build-step/schema";
import { omit } from "../common/json";
import { downloadSchema } from "../download/schema";
import { testEnvironmentSchema } from "../environment/schema";
import { extractionSchema } from "../extraction/schema";
import { imageSchema } from "../image/schema";
import { configSchema } from "../release/config";
import { RELEASE_KEYS } from "../release/schema";
import { composeStackSchema } from "../resources/compose-stack-state";
import { kubernetesUpgradeSchema } from "../resources/kubernetes-upgrade";
import { rancherUpgradeSchema } from "../resources/rancher-upgrade";
import { memberSettingsShape, releaseSchema } from "../resources/release-check";
import { swarmStackSchema } from "../resources/swarm-stack";
import { systemdContainerSchema, systemdTargetSchema } from "../resources/systemd-units";
import { afterFinishSchema, passwordsSchema, sharedNetworkSchema, sharedVolumeSchema } from "./components";

export interface Entry {
  readonly description: string;
  /** The page under docs/ that explains it. */
  readonly guide: string;
  readonly inputs: z.ZodType;
  readonly outputs: z.ZodRawShape;
  readonly isComponent?: boolean;
}

const [text, count] = [z.string(), z.int()];

const endpoints = z.array(
  z.object({
    service: text.describe("The service, or the container's name."),
    replica: count.describe("From 1."),
    containerPort: count.describe("The port in the container."),
    protocol: text.describe("`tcp`, `udp` or `sctp`."),
    host: text.describe("The address that the port is bound to, or else the name that SSH connects to."),
    port: count.describe("The port on the host."),
  }),
);

const phase = z.enum(["finished", "held", "rolled-back", "interrupted"]).describe("Where its last release stands.");
const finishedRevision = count
  .optional()
  .describe("Changes when a release finishes a new revision, and never by a hold or a rollback.");
const returned = z.boolean().optional().describe("True after `berth rollback`, until the next release.");
const hosted = {
  returned,
  endpoints: endpoints.describe("Each published port."),
  phase,
  revision: count.describe("Counts the revisions that were finished or held."),
  finishedRevision,
  finishedRevisions: z.record(text, count).optional().describe("With `hosts`, in its place: that of each."),
};
const live = z.record(text, z.unknown()).describe("The live values of what the program names.");
const files = {
  source: text.describe("Names the files for other Berth resources. The function `locate` gives their path."),
  size: count.describe("In bytes."),
};
const folder = { ...files, files: count.describe("The number of files and links.") };
const shared = {
  name: text.describe("Its name in Docker, for a `SystemdContainer`."),
  external: z
    .object({ name: text.describe("Its name in Docker."), external: z.boolean().describe("Always true.") })
    .describe("Its entry for a `ComposeStack`'s `networks` or `volumes`."),
};

function body(schema: z.ZodObject, type: string): z.ZodType {
  return z
    .object(omit(schema.shape, RELEASE_KEYS) as z.ZodRawShape)
    .optional()
    .describe(`The arguments of a [${type}](${type}.md), without \`verify\`, \`finish\` and the deadlines.`)
    .meta({ title: `${type}Member` });
}

const member = z.object({
  compose: body(composeStackSchema, "ComposeStack"),
  swarm: body(swarmStackSchema, "SwarmStack"),
  container: body(systemdContainerSchema, "SystemdContainer"),
  target: body(systemdTargetSchema, "SystemdTarget"),
  rancher: body(rancherUpgradeSchema, "RancherUpgrade"),
  kubernetes: body(kubernetesUpgradeSchema, "KubernetesUpgrade"),
  ...memberSettingsShape,
});

export const PROVIDER: Entry = {
  description:
    "A stack's rules and servers. Each key is `berth:<key>` in the stack's config, or an argument of an explicit provider.",
  guide: "environments",
  inputs: configSchema,
  outputs: {},
};

export const RESOURCES: Record<string, Entry> = {
  ComposeStack: {
    description:
      "A Compose project on one host, or on each of several. Each `up` upgrades it, verifies it, and finishes or rolls back.",
    guide: "compose-stack",
    inputs: composeStackSchema,
    outputs: {
      projectName: text.describe("The name in use."),
      unitName: text.optional().describe('With `boot: "systemd"`: its unit.'),
      ...hosted,
    },
  },
  SwarmStack: {
    description: "A Compose project on Docker Swarm. Each `up` upgrades it, verifies it, and finishes or rolls back.",
    guide: "swarm",
    inputs: swarmStackSchema,
    outputs: {
      projectName: text.describe("The name in use."),
      ...(omit(hosted, ["finishedRevisions"]) as z.ZodRawShape),
    },
  },
  SystemdContainer: {
    description: "One container, run by one systemd unit.",
    guide: "systemd-container",
    inputs: systemdContainerSchema,
    outputs: {
      name: text.describe("By which others on its network reach it."),
      unitName: text.describe("For `needs`, and for a `SystemdTarget`."),
      ...hosted,
    },
  },
  SystemdTarget: {
    description: "A systemd target that starts and stops several containers and stacks together.",
    guide: "systemd-container",
    inputs: systemdTargetSchema,
    outputs: { unitName: text.describe("Like `shop.target`."), phase },
  },
  RancherUpgrade: {
    description: "Services in a Rancher 1.6 stack, which all finish or all roll back.",
    guide: "rancher",
    inputs: rancherUpgradeSchema,
    outputs: { services: live, phase, finishedRevision },
  },
  KubernetesUpgrade: {
    description: "Deployments, with or without Rancher 2, which all finish or all roll back.",
    guide: "rancher",
    inputs: kubernetesUpgradeSchema,
    outputs: { deployments: live, phase, finishedRevision },
  },
  Release: {
    description: "Deployments of any kind, on any hosts, that all finish or all roll back.",
    guide: "releases",
    inputs: z.object({
      ...releaseSchema.shape,
      members: z.record(text, member).describe("By name. Each has one kind."),
    }),
    outputs: {
      endpoints: z.record(text, endpoints).describe("The published ports of each member on a host."),
      phase,
      returned,
      finishedRevisions: z.record(text, count).optional().describe("Each member's `finishedRevision`."),
    },
  },
  Image: {
    description: "An image that is tagged by its content, and made only when that changes.",
    guide: "image",
    inputs: imageSchema,
    outputs: {
      ref: text.describe("Like `shop/app:db1e501bb28fad17`. A preview knows it without building."),
      imageId: text.describe("Docker's id. `id` is Pulumi's own, as on every resource."),
      size: count.optional().describe("In bytes, as Docker counts them."),
      digest: text.optional().describe("With `push`: the registry's digest."),
      pinnedRef: text.optional().describe("With `push`: `ref@digest`."),
    },
  },
  Download: {
    description: "A file that is fetched once, into a cache that all stacks on the machine share.",
    guide: "pipelines",
    inputs: downloadSchema,
    outputs: {
      ...files,
      sha256: text.describe("As given, or as recorded."),
      fileName: text.describe("The name in use."),
    },
  },
  Extraction: {
    description: "The wanted part of an archive, with its modes and links.",
    guide: "pipelines",
    inputs: extractionSchema,
    outputs: { ...folder, skippedSize: count.describe("The bytes of the files that were left out.") },
  },
  BuildStep: {
    description: "A command that turns declared inputs into outputs.",
    guide: "pipelines",
    inputs: buildStepSchema,
    outputs: folder,
  },
  TestEnvironment: {
    description: "A copy of a Compose stack to test against. With a `command`, it is up only while that runs.",
    guide: "testing",
    inputs: testEnvironmentSchema,
    outputs: {
      projectName: text.describe("The environment's whole name."),
      endpoints: endpoints.describe("Of one that stays up: each published port."),
      variables: z.record(text, text).describe("Of one that stays up: the variables that a command would get."),
    },
  },
  Passwords: {
    description: "Stable, secret passwords from `@pulumi/random`.",
    guide: "official-providers",
    inputs: passwordsSchema,
    outputs: { values: z.record(text, text).describe("By name, to pass as `env`.") },
    isComponent: true,
  },
  AfterFinish: {
    description: "Commands from `@pulumi/command` that run once for each finished revision.",
    guide: "official-providers",
    inputs: afterFinishSchema,
    outputs: {},
    isComponent: true,
  },
  SharedNetwork: {
    description: "A network from `@pulumi/docker` that several stacks and containers join.",
    guide: "official-providers",
    inputs: sharedNetworkSchema,
    outputs: shared,
    isComponent: true,
  },
  SharedVolume: {
    description: "A volume from `@pulumi/docker` that several stacks and containers mount.",
    guide: "official-providers",
    inputs: sharedVolumeSchema,
    outputs: shared,
    isComponent: true,
  },
};

export const LOCATE = {
  description: "Where the files of a Download, an Extraction or a BuildStep are on this machine.",
  inputs: z.object({
    source: text.describe("The resource's `source`."),
    fill: z.boolean().optional().describe("Fetch or make them if the cache lacks them. Leave it off in a preview."),
  }),
  outputs: z.object({ path: text.describe("An absolute path.") }),
};
