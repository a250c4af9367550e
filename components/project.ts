import { isAbsolute } from "node:path";
import { runtime } from "@pulumi/pulumi";

/** The folder of Pulumi.yaml. Under mocks, and in an inline program, the SDK gives a placeholder instead. */
export function projectDirectory(): string | undefined {
  return isAbsolute(runtime.getRootDirectory()) ? runtime.getRootDirectory() : undefined;
}

/** The SDK has this function, and leaves it out of its types. */
export const { isConfigSecret } = runtime as unknown as { isConfigSecret: (key: string) => boolean };
