import { z } from "zod";

/** The part of JSON Schema that zod writes for our schemas. */
export interface Node {
  readonly type?: string | string[];
  readonly title?: string;
  readonly description?: string;
  readonly default?: unknown;
  readonly enum?: unknown[];
  readonly const?: unknown;
  readonly properties?: Record<string, Node>;
  readonly required?: string[];
  readonly additionalProperties?: Node | boolean;
  readonly items?: Node;
  readonly anyOf?: Node[];
  readonly oneOf?: Node[];
}

/** As a program writes it. */
export function nodeOf(schema: z.ZodType): Node {
  const override = ({ zodSchema, jsonSchema }: { zodSchema: unknown; jsonSchema: { enum?: unknown[] } }): void => {
    // A text that is piped into a choice is written so for its error message.
    if (zodSchema instanceof z.ZodPipe && zodSchema.out instanceof z.ZodEnum) jsonSchema.enum = zodSchema.out.options;
  };
  return z.toJSONSchema(schema, { io: "input", unrepresentable: "any", override }) as Node;
}

export function alternativesOf(node: Node): Node[] {
  const listed =
    node.anyOf ?? node.oneOf ?? (Array.isArray(node.type) ? node.type.map((type) => ({ type })) : undefined);
  return listed ? listed.flatMap(alternativesOf) : [node];
}

/** What a map holds. */
export function valuesOf({ additionalProperties }: Node): Node {
  return typeof additionalProperties === "object" ? additionalProperties : {};
}

/** Its description, with its default where that is a value worth saying. */
export function explanationOf(node: Node): string {
  const isEmpty =
    node.default === undefined || (typeof node.default === "object" && Object.keys(node.default ?? {}).length === 0);
  return [node.description, isEmpty ? undefined : `Default: \`${JSON.stringify(node.default)}\`.`]
    .filter(Boolean)
    .join(" ");
}
