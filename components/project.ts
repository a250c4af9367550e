import { isAbsolute } from "node:path";
import { runtime } from "@pulumi/pulumi";

/** The folder of Pulumi.yaml. Under mocks, and in an inline program, the SDK gives a placeholder instead. */
export function projectDirectory(): string | undefined {
  return isAbsolute(runtime.getRootDirectory()) ? runtime.getRootDirectory() : undefined;
}
