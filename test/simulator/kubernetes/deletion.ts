import { isObject } from "../common/json";
import { conflict, failure } from "./errors";
import type { ApiObject } from "./types";

export interface DeleteOptions {
  preconditions?: { uid?: string; resourceVersion?: string };
  propagationPolicy?: string;
  dryRun?: string[];
}

/** The options come from the body if there is one, and only otherwise from the query. */
export function readDeleteOptions(body: unknown, query: URLSearchParams): DeleteOptions {
  if (isObject(body)) return body;
  if (body !== undefined) throw failure(400, "the body is not DeleteOptions");
  return { propagationPolicy: query.get("propagationPolicy") ?? undefined, dryRun: query.getAll("dryRun") };
}

export function checkPreconditions(resource: string, { metadata }: ApiObject, { preconditions }: DeleteOptions): void {
  for (const [field, label] of [
    ["uid", "UID"],
    ["resourceVersion", "ResourceVersion"],
  ] as const) {
    const expected = preconditions?.[field] ?? metadata[field];
    if (expected === metadata[field]) continue;
    const why = `Precondition failed: ${label} in precondition: ${expected}, ${label} in object meta: ${metadata[field]}`;
    throw conflict(resource, metadata.name, why);
  }
}
