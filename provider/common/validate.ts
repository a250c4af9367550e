import { z } from "zod";
import { InputError, type Fault } from "./errors";
import { valueAt, type Path } from "./json";
import { assertManageable } from "./limits";
import { suggest } from "./suggest";
import { hasUnknown } from "./unknown";

type Issue = z.core.$ZodIssue;

const UNKNOWN_KEY = "is not a known property.";

/** Any text but NUL, which no command, path or environment variable can carry. */
export const text = z.string().refine((value) => !value.includes("\0"), "contains a NUL character. Remove it.");
export const nonEmptyText = text.min(1, "is empty. Give a value, or leave the property out.");
export const seconds = z.number().positive("must be above 0.").max(86_400, "must be at most 86400 (a day).");
export const variableName = z
  .string()
  .regex(/^[A-Za-z_]\w*$/, "is not a variable name. Use letters, digits and _, and no digit first.");

/** An object that refuses keys it does not know, and suggests the ones it does, unless `refusalOf` knows better. */
export function strictObject<Shape extends z.ZodRawShape>(
  shape: Shape,
  refusalOf?: (key: string) => string | undefined,
): z.ZodObject<Shape, z.core.$strict> {
  const known = Object.keys(shape);
  return z.strictObject(shape, {
    // One line a key; faultsOf() splits them again.
    error: (issue) =>
      issue.code === "unrecognized_keys"
        ? issue.keys.map((key) => refusalOf?.(key) ?? `${UNKNOWN_KEY} ${suggest(key, known)}`).join("\n")
        : undefined,
  });
}

function kindOf(value: unknown): string {
  return value === null ? "null" : Array.isArray(value) ? "a list" : withArticle(typeof value);
}

function withArticle(type: string): string {
  const names: Record<string, string> = {
    array: "a list",
    record: "an object",
    object: "an object",
    int: "a whole number",
  };
  return names[type] ?? `a ${type}`;
}

function wrongType(expected: readonly string[], value: unknown): string {
  const wanted = [...new Set(expected.map(withArticle))].join(" or ");
  return value === undefined ? `is missing. Give ${wanted}.` : `is ${kindOf(value)}. Give ${wanted}.`;
}

const defaultMessage: z.core.$ZodErrorMap = (issue) => {
  if (issue.code === "invalid_type") return wrongType([issue.expected], issue.input);
  if (issue.code !== "invalid_value") return undefined;
  return `is not an allowed value. ${suggest(String(issue.input), issue.values.map(String))}`;
};

function faultsOf(issue: Issue, parent: Path, input: unknown): Fault[] {
  const path = [...parent, ...issue.path.map((key) => (typeof key === "number" ? key : String(key)))];
  if (issue.code === "unrecognized_keys") {
    const remedies = issue.message.split("\n");
    return issue.keys.map((key, index) => ({
      path: [...path, key],
      reason: remedies[index] ?? UNKNOWN_KEY,
    }));
  }
  if (issue.code === "invalid_key") return issue.issues.map(({ message }) => ({ path, reason: message }));
  if (issue.code === "invalid_union" && issue.errors.length > 0) {
    // Report from the alternative whose type the value has.
    const expected = issue.errors.map(([first]) =>
      first?.code === "invalid_type" && first.path.length === 0 ? first.expected : undefined,
    );
    const matching = issue.errors[expected.indexOf(undefined)];
    if (matching) return matching.flatMap((inner) => faultsOf(inner, path, input));
    return [{ path, reason: wrongType(expected.map(String), valueAt(input, path)) }];
  }
  return [{ path, reason: issue.message }];
}

/**
 * Parses `input`, or throws all its faults at once. Gives `undefined` when nothing is wrong
 * except values that are not known yet.
 */
export function validate<Schema extends z.ZodType>(schema: Schema, input: unknown): z.output<Schema> | undefined {
  assertManageable(input);
  const result = schema.safeParse(input, { error: defaultMessage });
  if (result.success) return result.data;
  const isCertain = ({ path, reason }: Fault): boolean => {
    const value = valueAt(input, path);
    return reason.startsWith(UNKNOWN_KEY) || typeof value !== "string" || !hasUnknown(value);
  };
  const faults = result.error.issues.flatMap((issue) => faultsOf(issue, [], input)).filter(isCertain);
  if (faults.length > 0) throw new InputError(faults);
  return undefined;
}
