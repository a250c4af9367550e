// The defaults in berth.yaml.
import { existsSync, readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { isMap, isScalar, parseDocument, type Document } from "yaml";
import { z } from "zod";
import { messageOf } from "../common/errors";
import { asProperties, filterValues, isProperties, type Properties } from "../common/json";
import { decodeText } from "../common/text";
import { strictObject, validate } from "../common/validate";
import { withAbsolutePaths } from "../host/schema";
import { commandShape, environmentShape } from "./schema";

export const CONFIG_FILES = ["berth.yaml", "berth.yml"];

export const logsSetting = z.enum(["failure", "stream", "none"]);

const fileSchema = strictObject({
  test: strictObject({ ...environmentShape, ...commandShape, logs: logsSetting })
    .partial()
    .optional(),
});

/** A tag 1.10 is not 1.1, and a variable is text whatever it looks like. */
function keepAsWritten(document: Document): void {
  const maps = ["env", "tags"].map((key) => document.getIn(["test", key])).filter((node) => isMap(node));
  for (const node of [
    document.getIn(["test", "suffix"], true),
    ...maps.flatMap(({ items }) => items.map(({ value }) => value)),
  ]) {
    if (isScalar(node) && node.value !== null) node.value = node.source;
  }
}

function withoutNulls(value: unknown): unknown {
  if (!isProperties(value)) return value;
  return Object.fromEntries(
    Object.entries(filterValues(value, (item) => item !== null)).map(([key, item]) => [key, withoutNulls(item)]),
  );
}

/** Gives the settings under `test` as they are written. Without `file`, the folder need not have one. */
export function readDefaults(directory: string, file?: string): Properties {
  const path = file ?? CONFIG_FILES.map((name) => join(directory, name)).find((name) => existsSync(name));
  if (path === undefined) return {};
  try {
    const document = parseDocument(decodeText(readFileSync(path)), { merge: true });
    if (document.errors[0]) throw new Error(document.errors[0].message.replace(/:\n.*/s, "."));
    keepAsWritten(document);
    const written = withoutNulls(document.toJS() ?? {});
    const host = withAbsolutePaths(validate(fileSchema, written)?.test?.host, dirname(path));
    return { ...asProperties(asProperties(written).test), ...(host && { host }) };
  } catch (error) {
    throw new Error(messageOf(error).replace(/^/gm, `${relative(process.cwd(), path)}: `), { cause: error });
  }
}

/** Later ones win. Variables, tags, images and waits are merged by name. */
export function mergeSettings(...layers: readonly Properties[]): Properties {
  const merged: Properties = {};
  for (const [key, value] of layers.flatMap((layer) => Object.entries(layer))) {
    const isByName = ["env", "tags", "images", "wait"].includes(key) && isProperties(value);
    if (value !== undefined) merged[key] = isByName ? { ...asProperties(merged[key]), ...value } : value;
  }
  return merged;
}
