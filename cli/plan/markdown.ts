import { stringify } from "yaml";
import { lines } from "../../provider/common/text";
import { block, folded, span } from "./markup";
import type { Action, ResourcePlan, StackPlan, ValueChange } from "./model";

const HEADINGS: Record<Exclude<Action, "remove" | "replace">, string> = {
  build: "Builds",
  create: "Creates",
  upgrade: "Upgrades",
  run: "Runs",
};
const CUT = "_This plan was cut to fit. `berth plan` prints all of it._";
const LONGEST_WARNING = 400;
const LONGEST_COMMAND = 2000;

/** How much of a plan is shown. */
interface Room {
  readonly details: number;
  readonly values: number;
  readonly items: number;
}

/** Removals and warnings are the last to lose anything. */
const ROOMS: readonly Room[] = [
  { details: Infinity, values: 5, items: Infinity },
  ...[200, 20, 0].map((details) => ({ details, values: 5, items: Infinity })),
  ...[Infinity, 100, 30, 10, 3, 1, 0].map((items) => ({ details: 0, values: 0, items })),
];

function spelt(value: unknown): string {
  return typeof value === "string" ? value : JSON.stringify(value);
}

function valueLine({ path, from, to }: ValueChange): string {
  if (to === undefined) return `${span(path)}: ${from === undefined ? "changes" : `~~${span(spelt(from), 80)}~~`}`;
  return `${span(path)}: ${from === undefined ? "" : `${span(spelt(from), 80)} → `}${span(spelt(to), 80)}`;
}

function diffLines({ name, values, details }: ResourcePlan, shown: number): string[] {
  const side = (sign: string, path: string, value: unknown): string[] =>
    value === undefined
      ? []
      : stringify({ [path]: value }, { lineWidth: 0 })
          .trimEnd()
          .split("\n")
          .map((line) => `${sign} ${line}`);
  const isAllSaid =
    values.length <= shown &&
    values.every(({ from, to }) => [from, to].every((value) => value === undefined || spelt(value).length <= 80));
  const all = [
    ...(isAllSaid ? [] : values.flatMap(({ path, from, to }) => [...side("-", path, from), ...side("+", path, to)])),
    ...details,
  ];
  return all.length > 0 ? [`  # ${name}`, ...all] : [];
}

function list(heading: string, items: readonly string[], most: number): string[] {
  const more = items.length > most ? [`and ${items.length - most} more`] : [];
  return items.length === 0
    ? []
    : [`**${heading}**\n\n${[...items.slice(0, most), ...more].map((item) => `- ${item}`).join("\n")}`];
}

function titleOf({ name, type }: ResourcePlan): string {
  return `${/^\w+$/.test(type) ? type : span(type)} ${span(name)}`;
}

function itemOf(resource: ResourcePlan, room: Room): string {
  const { notes, values } = resource;
  // What runs comes before how it is set up.
  const ordered = values.toSorted(
    (a, b) => Number(/(^|\.)(image|ref)$/.test(b.path)) - Number(/(^|\.)(image|ref)$/.test(a.path)),
  );
  const more = room.values > 0 && values.length > room.values ? [`and ${values.length - room.values} more`] : [];
  const inner = [...ordered.slice(0, room.values).map(valueLine), ...more].map((line) => `\n  - ${line}`);
  return `${titleOf(resource)}${notes.length > 0 ? `: ${span(notes.join("; "))}` : ""}${inner.join("")}`;
}

/** A long one keeps its lines, as its last say what to do. */
function warningOf(warning: string, room: Room): string {
  const joined = warning.replace(/\s*\n\s*/g, " ");
  if (joined.length <= LONGEST_WARNING || room.details === 0) return span(joined, LONGEST_WARNING);
  const [first = "", ...rest] = lines(warning).slice(0, room.details);
  return span(first, LONGEST_WARNING) + rest.map((line) => `\n  - ${span(line.trim(), LONGEST_COMMAND)}`).join("");
}

function headlineOf({ status, resources }: StackPlan): string {
  if (status !== "changes") return status === "none" ? "no changes" : "the preview failed";
  const having = (action: Action): number => resources.filter((each) => each.action === action).length;
  const inside = (key: "removes" | "restarts"): number => resources.flatMap((each) => each[key]).length;
  const counts = {
    remove: having("remove") + inside("removes"),
    replace: having("replace"),
    build: having("build"),
    create: having("create"),
    upgrade: having("upgrade"),
    restart: inside("restarts"),
    run: having("run"),
  };
  return Object.entries(counts)
    .flatMap(([verb, count]) => (count > 0 ? [`${count} to ${verb}`] : []))
    .join(", ");
}

function sectionOf(plan: StackPlan, room: Room): string {
  const { stack, errors, warnings, resources } = plan;
  const items = (action: Action): string[] =>
    resources.filter((each) => each.action === action).map((each) => itemOf(each, room));
  const inside = (key: "removes" | "restarts"): string[] =>
    resources.flatMap((each) => each[key].map((name) => `${span(name)} in ${titleOf(each)}`));
  const first = room.items * 3;
  const said = errors
    .flatMap((error) => error.split("\n"))
    .map((line) => `  ${line}`)
    .slice(0, Math.max(room.details, Math.min(first, 20)));
  const details = resources.flatMap((resource) => diffLines(resource, room.values)).slice(0, room.details);
  return [
    `### ${span(stack)}: ${headlineOf(plan)}`,
    ...(said.length > 0 ? [block(said)] : []),
    ...list("Removes", [...items("remove"), ...inside("removes")], first),
    ...list("Replaces", items("replace"), first),
    ...list(
      "Warnings",
      warnings.map((warning) => warningOf(warning, room)),
      first,
    ),
    ...Object.entries(HEADINGS).flatMap(([action, heading]) => list(heading, items(action as Action), room.items)),
    ...list("Restarts", inside("restarts"), room.items),
    ...(details.length > 0 ? [folded("Units and config", block(details))] : []),
  ].join("\n\n");
}

/** Within `limit` bytes, which are never fewer than a forge's characters. */
export function markdownOf(plans: readonly StackPlan[], limit = Infinity): string {
  const whole = plans.map((plan) => sectionOf(plan, ROOMS[0] as Room));
  const sizeOf = (text: string): number => Buffer.byteLength(text) + 2;
  if (sizeOf(whole.join("\n\n")) <= limit) return `${whole.join("\n\n")}\n`;
  // The small ones go first, and leave the room that they do not need.
  let left = limit - sizeOf(CUT);
  const sections = [...whole];
  const order = [...plans.entries()].toSorted(([a], [b]) => sizeOf(whole[a] ?? "") - sizeOf(whole[b] ?? ""));
  for (const [place, [index, plan]] of order.entries()) {
    const share = left / (order.length - place);
    const room = ROOMS.find((each) => sizeOf(sectionOf(plan, each)) <= share);
    left -= sizeOf((sections[index] = room ? sectionOf(plan, room) : ""));
  }
  return `${[...sections.filter(Boolean), CUT].join("\n\n")}\n`;
}
