import { mapValues } from "../common/json";
import type { locate } from "./cached";
import { connect } from "./connect";
import type { Deployable } from "./deployable";
import type { Operation, Resource } from "./resource";

const WRONG_PLUGIN = "Point plugins.providers at the pulumi-berth that the program imports.";

/** Each type loads at its first use, so that a run pays only for the kinds it has. */
export const MEMBER_TYPES = {
  compose: async (): Promise<Deployable> => (await import("./compose-stack.js")).composeStack,
  swarm: async (): Promise<Deployable> => (await import("./swarm-stack.js")).swarmStack,
  container: async (): Promise<Deployable> => (await import("./systemd-units.js")).systemdContainer,
  target: async (): Promise<Deployable> => (await import("./systemd-units.js")).systemdTarget,
  rancher: async (): Promise<Deployable> => (await import("./rancher-upgrade.js")).rancherUpgrade,
  kubernetes: async (): Promise<Deployable> => (await import("./kubernetes-upgrade.js")).kubernetesUpgrade,
};

export function deployableOf(kind: keyof typeof MEMBER_TYPES): Promise<Deployable> {
  return MEMBER_TYPES[kind]();
}

async function alone(kind: keyof typeof MEMBER_TYPES): Promise<Resource> {
  const resource = (await import("./deployable.js")).standalone(await deployableOf(kind));
  if (kind !== "compose" && kind !== "container") return resource;
  return (await import("./one-or-many.js")).oneOrMany(resource, async () => (await import("./fleet.js")).fleetOf(kind));
}

export const KINDS_BY_TYPE: Record<string, keyof typeof MEMBER_TYPES> = {
  "berth:index:ComposeStack": "compose",
  "berth:index:SwarmStack": "swarm",
  "berth:index:SystemdContainer": "container",
  "berth:index:SystemdTarget": "target",
  "berth:index:RancherUpgrade": "rancher",
  "berth:index:KubernetesUpgrade": "kubernetes",
};

const RESOURCES: Record<string, () => Promise<Resource>> = {
  ...mapValues(KINDS_BY_TYPE, (kind) => () => alone(kind)),
  "berth:index:Release": async () => (await import("./release.js")).release,
  "berth:index:Image": async () => (await import("./image.js")).image,
  "berth:index:Download": async () => (await import("./download.js")).download,
  "berth:index:Extraction": async () => (await import("./extraction.js")).extraction,
  "berth:index:BuildStep": async () => (await import("./build-step.js")).buildStep,
  "berth:index:TestEnvironment": async () => (await import("./test-environment.js")).testEnvironment,
};

export async function functionOf(token: string): Promise<typeof locate> {
  if (token === "berth:index:connect") return connect;
  if (token === "berth:index:locate") return (await import("./cached.js")).locate;
  throw new Error(`This Berth has no function ${token}. ${WRONG_PLUGIN}`);
}

export function partsOf(urn: string): { stack: string; project: string; type: string; name: string } {
  const [stack = "", project = "", types = "", ...name] = urn.replace(/^urn:pulumi:/, "").split("::");
  return { stack, project, type: types.replace(/^.*\$/, ""), name: name.join("::") };
}

/** A member's name as the program gave it, without the `@web1` of one that has `hosts`. */
export function withoutHost(name: string): string {
  return name.replace(/@.*/, "");
}

/** The resource's name, and then the member's, if the program has one. */
export function namesInProgram({ urn, member }: Pick<Operation, "urn" | "member">): string[] {
  const { name } = partsOf(urn);
  if (member === undefined) return [name];
  return [...name.slice(0, -member.length - 2).split("::"), withoutHost(member) || []].flat();
}

export function resourceOf(urn: string): Promise<Resource> {
  const { type } = partsOf(urn);
  const load = RESOURCES[type];
  if (!load) {
    throw new Error(`This Berth has no resource ${type}. ${WRONG_PLUGIN}`);
  }
  return load();
}
