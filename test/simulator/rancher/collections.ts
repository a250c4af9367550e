import type { JsonObject } from "../common/json";

const filterableFields = [
  "id",
  "name",
  "description",
  "state",
  "healthState",
  "kind",
  "accountId",
  "stackId",
  "removed",
];
const largestLimit = 3000;

/** A link such as a stack's services: all rows, whatever the query says. */
export function wholeCollection(resourceType: string, rows: object[], url: URL): JsonObject {
  return { type: "collection", resourceType, links: { self: url.href }, actions: {}, data: rows, pagination: null };
}

export function pagedCollection(resourceType: string, rows: object[], url: URL, largestPage = Infinity): JsonObject {
  const filters = [...url.searchParams];
  const matching = rows.filter((row) => filters.every(([key, value]) => passes(row as JsonObject, key, value)));
  const asked = Number(url.searchParams.get("limit") ?? 100);
  const limit = Math.min(asked > 0 ? asked : largestLimit, largestLimit, largestPage);
  const offset = Number(/^m(\d+)$/.exec(url.searchParams.get("marker") ?? "")?.[1] ?? 0);
  const partial = offset + limit < matching.length;
  const next = new URL(url);
  next.searchParams.set("marker", `m${offset + limit}`);
  return {
    ...wholeCollection(resourceType, matching.slice(offset, offset + limit), url),
    pagination: { first: null, previous: null, next: partial ? next.href : null, limit, total: null, partial },
  };
}

/** Compares without regard to case, as the database does. A filter that is not understood lets every row through. */
function passes(row: JsonObject, filter: string, operand: string): boolean {
  const [field = "", operator = "eq"] = filter.split("_");
  if (!filterableFields.includes(field) || !(field in row)) return true;
  const value = row[field] === null ? undefined : String(row[field]).toLowerCase();
  const wanted = operand.toLowerCase();
  const verdicts: Record<string, boolean> = {
    eq: value === wanted,
    ne: value !== undefined && value !== wanted,
    prefix: value !== undefined && isLike(value, `${wanted}%`),
    like: value !== undefined && isLike(value, wanted),
    notlike: value !== undefined && !isLike(value, wanted),
    null: value === undefined,
    notnull: value !== undefined,
  };
  return verdicts[operator] ?? true;
}

function isLike(value: string, pattern: string): boolean {
  const escaped = pattern.replace(/[.*+?^${}()|[\]\\]/g, "\\$&");
  return new RegExp(`^${escaped.replaceAll("%", ".*").replaceAll("_", ".")}$`).test(value);
}
