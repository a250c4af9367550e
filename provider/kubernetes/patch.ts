import { changesBetween } from "../common/changes";
import { valueAt } from "../common/json";
import type { Deployment } from "./api";

export const JSON_PATCH = "application/json-patch+json";

interface PatchOperation {
  readonly op: "add" | "replace" | "remove";
  readonly path: string;
  readonly value?: unknown;
}

const OPERATIONS = { add: "add", update: "replace", delete: "remove" } as const;

/**
 * Just the values that differ. A strategic merge patch would need directives to keep the order of variables, and
 * takes the TCP and UDP ports of one number for the same port.
 */
export function patchBetween(before: Deployment, after: Deployment): PatchOperation[] {
  const operations = changesBetween(before, after).map(({ path, kind }) => ({
    op: OPERATIONS[kind],
    path: path.map((key) => `/${String(key).replaceAll("~", "~0").replaceAll("/", "~1")}`).join(""),
    value: valueAt(after, path),
  }));
  return [
    // The paths hold positions in lists, so the server must answer 409 if anything has changed since the read.
    { op: "replace", path: "/metadata/resourceVersion", value: before.metadata.resourceVersion },
    ...operations.filter(({ op }) => op !== "remove"),
    ...operations.filter(({ op }) => op === "remove").reverse(),
  ];
}
