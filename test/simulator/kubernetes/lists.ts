import type { JsonObject } from "../common/json";
import { failure } from "./errors";
import type { ApiObject } from "./types";

export interface ListRequest {
  apiVersion: string;
  kind: string;
  query: URLSearchParams;
  resourceVersion: number;
  largestPage: number;
}

export function list(objects: ApiObject[], request: ListRequest): JsonObject {
  const { apiVersion, kind, query, resourceVersion, largestPage } = request;
  const hasLabels = parseSelector(query.get("labelSelector"));
  const hasFields = parseSelector(query.get("fieldSelector"));
  const after = readContinueToken(query.get("continue"));
  const remaining = objects
    .filter(({ metadata: { name, namespace = "", labels = {} } }) => {
      return hasLabels(labels) && hasFields({ "metadata.name": name, "metadata.namespace": namespace });
    })
    .filter((object) => keyOf(object) > after)
    .sort((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1));

  // A client that sets no limit is promised the whole list.
  const limit = Number(query.get("limit"));
  const page = limit > 0 ? remaining.slice(0, Math.min(limit, largestPage)) : remaining;
  const last = page.length < remaining.length ? page.at(-1) : undefined;
  const token = last && Buffer.from(`after:${keyOf(last)}`).toString("base64url");
  return {
    kind: `${kind}List`,
    apiVersion,
    metadata: { resourceVersion: String(resourceVersion), continue: token },
    // The items of a list do not repeat their kind.
    items: page.map((object) => ({ ...object, apiVersion: undefined, kind: undefined })),
  };
}

function keyOf({ metadata }: ApiObject): string {
  return `${metadata.namespace ?? ""}/${metadata.name}`;
}

function readContinueToken(token: string | null): string {
  if (!token) return "";
  const key = /^after:(.+)$/.exec(Buffer.from(token, "base64url").toString())?.[1];
  if (!key) throw failure(400, "continue key is not valid");
  return key;
}

/** Understands only equality and inequality. */
function parseSelector(selector: string | null): (values: Record<string, string>) => boolean {
  const terms = (selector ? selector.split(",") : []).map((term) => {
    const [, key, operator, value] = /^\s*([-\w./]+)\s*(==|!=|=)\s*([-\w.]*)\s*$/.exec(term) ?? [];
    if (!key) throw failure(400, `unable to parse requirement: ${term}`);
    return { key, value, wantsEqual: operator !== "!=" };
  });
  return (values) => terms.every(({ key, value, wantsEqual }) => (values[key] === value) === wantsEqual);
}
