import type { Resource } from "./resource";

/** Each loads at its first use, so that a run pays only for the kinds it has. */
const RESOURCES: Record<string, () => Promise<Resource>> = {
  "berth:index:ComposeStack": async () => (await import("./compose-stack.js")).composeStack,
  "berth:index:Image": async () => (await import("./image.js")).image,
};

export function partsOf(urn: string): { stack: string; project: string; type: string; name: string } {
  const [stack = "", project = "", types = "", ...name] = urn.replace(/^urn:pulumi:/, "").split("::");
  return { stack, project, type: types.replace(/^.*\$/, ""), name: name.join("::") };
}

export function resourceOf(urn: string): Promise<Resource> {
  const { type } = partsOf(urn);
  const load = RESOURCES[type];
  if (!load) {
    throw new Error(
      `This Berth has no resource ${type}. Point plugins.providers at the pulumi-berth that the program imports.`,
    );
  }
  return load();
}
