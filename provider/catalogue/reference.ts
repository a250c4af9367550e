// The reference pages under docs/reference.
import { z } from "zod";
import { PROVIDER, RESOURCES, type Entry } from "./entries";
import { alternativesOf, explanationOf, nodeOf, valuesOf, type Node } from "./json-schema";

const NOTICE = "<!-- Made from the schemas by `npm run reference`. -->";

function typeOf(node: Node): string {
  const names = alternativesOf(node).flatMap((each): string[] => {
    if (each.enum ?? "const" in each) return (each.enum ?? [each.const]).map((value) => `\`${JSON.stringify(value)}\``);
    const inner =
      each.type === "array"
        ? (each.items ?? {})
        : each.type === "object" && !each.properties
          ? valuesOf(each)
          : undefined;
    if (!inner) return [String(each.type ?? "any")];
    const type = typeOf(inner);
    return [`${each.type === "array" ? "list" : "map"} of ${type.includes(" or ") ? `(${type})` : type}`];
  });
  return [...new Set(names)].join(" or ");
}

/** The objects in a value, each with how it is reached. One with a title has a page of its own. */
function objectsIn(node: Node, path: string): [string, Node][] {
  return alternativesOf(node).flatMap((each): [string, Node][] => {
    if (each.properties) return each.title === undefined ? [[path, each]] : [];
    if (each.type === "array") return objectsIn(each.items ?? {}, `${path}[]`);
    return each.type === "object" ? objectsIn(valuesOf(each), `${path}.<name>`) : [];
  });
}

function tablesOf(node: Node, path: string, marksRequired: boolean): string[] {
  const properties = Object.entries(node.properties ?? {});
  const [explained, others] = [true, false].map((wanted) =>
    properties.filter(([, each]) => (explanationOf(each) !== "") === wanted),
  );
  const rows = (explained ?? []).map(([key, each]) => {
    const required = marksRequired && node.required?.includes(key) ? "Required. " : "";
    return `| \`${key}\` | ${typeOf(each)} | ${(required + explanationOf(each)).replaceAll("|", "\\|")} |`;
  });
  // These are Docker's, Compose's or a server's own, and mean what they mean there.
  const listed = (others ?? []).map(([key, each]) => `\`${key}\`${typeOf(each) === "any" ? "" : ` (${typeOf(each)})`}`);
  const nested = (explained ?? []).flatMap(([key, each]) => objectsIn(each, path === "" ? key : `${path}.${key}`));
  return [
    ...(rows.length > 0 ? [["| Name | Type | Meaning |", "| --- | --- | --- |", ...rows].join("\n")] : []),
    ...(listed.length > 0 ? [`${rows.length > 0 ? "Further keys" : "Keys"}: ${listed.join(", ")}.`] : []),
    ...nested.flatMap(([inner, each]) => [`### \`${inner}\``, ...tablesOf(each, inner, marksRequired)]),
  ];
}

function pageOf(name: string, { description, guide, inputs, outputs }: Entry): string {
  const results =
    Object.keys(outputs).length > 0 ? ["## Outputs", ...tablesOf(nodeOf(z.object(outputs)), "", false)] : [];
  return `${[NOTICE, `# ${name}`, `${description} See the [guide](../${guide}.md).`, "## Arguments", ...tablesOf(nodeOf(inputs), "", true), ...results].join("\n\n")}\n`;
}

/** By file name. */
export function referencePages(): Record<string, string> {
  const entries = Object.entries({ ...RESOURCES, Provider: PROVIDER });
  const index = entries.map(([name, { description }]) => `| [${name}](${name}.md) | ${description} |`);
  return {
    "README.md": `${NOTICE}\n\n# Reference\n\n| Resource | Is |\n| --- | --- |\n${index.join("\n")}\n`,
    ...Object.fromEntries(entries.map(([name, entry]) => [`${name}.md`, pageOf(name, entry)])),
  };
}
