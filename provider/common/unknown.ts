import { leaves } from "./json";

/**
 * Stands for a value that a preview cannot know yet. It is an ordinary string, so it can pass through
 * Compose; whatever contains it afterwards is unknown too.
 */
export const UNKNOWN = "berth0unknown0until0up";

export function hasUnknown(value: unknown): boolean {
  return leaves(value).some((leaf) => typeof leaf === "string" && leaf.includes(UNKNOWN));
}
