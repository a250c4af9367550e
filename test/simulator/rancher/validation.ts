import { isObject, type JsonObject } from "../common/json";
import { invalid } from "./errors";

export interface Field {
  type: "string" | "int" | "boolean" | "strings" | "stringMap" | "json" | { object: Schema } | { list: Schema };
  required?: boolean;
  default?: unknown;
  min?: number;
  max?: number;
  maxLength?: number;
  pattern?: RegExp;
  options?: string[];
}

export type Schema = Record<string, Field>;

/** Drops what the schema does not know, converts and checks the rest, and fills in defaults. */
export function sanitize<T = JsonObject>(input: JsonObject, schema: Schema): T {
  const output: JsonObject = {};
  for (const [name, field] of Object.entries(schema)) {
    const value = input[name] ?? field.default;
    if (value !== undefined) output[name] = check(name, field, convert(name, field, value));
    else if (field.required) throw invalid(name in input ? "NotNullable" : "MissingRequired", name);
    else if (input[name] === null) output[name] = null;
  }
  return output as T;
}

/** As `sanitize`, for a PUT: a field that is absent is neither required nor given its default. */
export function sanitizeChanges(input: JsonObject, schema: Schema): JsonObject {
  const isSent = ([name, field]: [string, Field]) =>
    name in input && (input[name] !== null || field.default === undefined);
  return sanitize(input, Object.fromEntries(Object.entries(schema).filter(isSent)));
}

function convert(name: string, { type }: Field, value: unknown): unknown {
  const asObject = (member: unknown) => {
    if (!isObject(member)) throw invalid("InvalidFormat", name);
    return member;
  };
  const asList = (member: unknown): unknown[] => {
    const list = Array.isArray(member) ? member : [member];
    if (list.includes(null)) throw invalid("NotNullable", name);
    return list;
  };
  if (typeof type === "object") {
    return "object" in type
      ? sanitize(asObject(value), type.object)
      : asList(value).map((member) => sanitize(asObject(member), type.list));
  }
  switch (type) {
    case "string":
      return String(value);
    case "int":
      if (!/^-?\d+$/.test(String(value))) throw invalid("InvalidFormat", name);
      return Number(value);
    case "boolean":
      return String(value).toLowerCase() === "true";
    case "strings":
      return asList(value).map(String);
    case "stringMap":
      return Object.fromEntries(
        Object.entries(asObject(value)).map(([key, member]) => [key, member === null ? null : String(member)]),
      );
    case "json":
      return value;
  }
}

function check(name: string, field: Field, value: unknown): unknown {
  if (typeof value === "number") {
    if (value < (field.min ?? -Infinity)) throw invalid("MinLimitExceeded", name);
    if (value > (field.max ?? Infinity)) throw invalid("MaxLimitExceeded", name);
  }
  if (typeof value === "string") {
    if (field.required && value === "") throw invalid("MinLengthExceeded", name);
    if (value.length > (field.maxLength ?? Infinity)) throw invalid("MaxLengthExceeded", name);
    if (field.pattern?.test(value) === false) throw invalid("InvalidCharacters", name);
    if (field.options?.includes(value) === false) throw invalid("InvalidOption", name);
  }
  return value;
}
