import { copy, equal, isObject, type JsonObject } from "../common/json";
import { failure } from "./errors";

/** Applies an RFC 6902 patch to a copy of the document. */
export function applyJsonPatch(document: unknown, patch: unknown): unknown {
  if (!Array.isArray(patch) || !patch.every(isObject)) throw failure(400, "a JSON patch is an array of operations");
  // Under a holder, the whole document is a member like any other.
  const holder: JsonObject = { document: copy(document) };
  for (const operation of patch) apply(holder, operation);
  return holder.document;
}

function apply(holder: JsonObject, { op, path, from, value }: JsonObject): void {
  if (value === undefined && (op === "add" || op === "replace" || op === "test")) throw rejected();
  switch (op) {
    case "add":
      return add(holder, path, value);
    case "remove":
      return void remove(holder, path);
    case "replace":
      remove(holder, path);
      return add(holder, path, value);
    case "move":
      return add(holder, path, remove(holder, from));
    case "copy":
      return add(holder, path, copy(member(...locate(holder, from))));
    case "test":
      if (!equal(member(...locate(holder, path)), value)) throw rejected();
      return;
    default:
      throw rejected();
  }
}

function add(holder: JsonObject, path: unknown, value: unknown): void {
  const [parent, key] = locate(holder, path);
  if (Array.isArray(parent)) parent.splice(key === "-" ? parent.length : index(key, parent.length), 0, value);
  else if (isObject(parent)) parent[key] = value;
  else throw rejected();
}

function remove(holder: JsonObject, path: unknown): unknown {
  const [parent, key] = locate(holder, path);
  const removed = member(parent, key);
  if (Array.isArray(parent)) parent.splice(Number(key), 1);
  else delete (parent as JsonObject)[key];
  return removed;
}

/** The parent of what a pointer names, which must exist, and the last key. */
function locate(holder: JsonObject, pointer: unknown): [parent: unknown, key: string] {
  if (typeof pointer !== "string" || !/^(\/([^~/]|~[01])*)*$/.test(pointer)) throw rejected();
  const keys = `document${pointer}`.split("/").map((key) => key.replaceAll("~1", "/").replaceAll("~0", "~"));
  const last = keys.pop() ?? "";
  return [keys.reduce<unknown>(member, holder), last];
}

function member(parent: unknown, key: string): unknown {
  if (Array.isArray(parent)) return parent[index(key, parent.length - 1)];
  if (isObject(parent) && Object.hasOwn(parent, key)) return parent[key];
  throw rejected();
}

function index(key: string, highest: number): number {
  if (!/^(0|[1-9]\d*)$/.test(key) || Number(key) > highest) throw rejected();
  return Number(key);
}

/** The real server does not say which operation failed, or why: a failed test looks like any other bad patch. */
function rejected(): Error {
  return failure(422, "the server rejected our request due to an error in our request", { details: {} });
}
