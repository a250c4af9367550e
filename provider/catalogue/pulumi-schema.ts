// The package's Pulumi schema, from which SDKs for other languages are made.
import { z } from "zod";
import { digestOf, mapValues, type Properties } from "../common/json";
import { LOCATE, PROVIDER, RESOURCES, type Entry } from "./entries";
import { alternativesOf, explanationOf, nodeOf, valuesOf, type Node } from "./json-schema";

const ANY = { $ref: "pulumi.json#/Any" };
const SECRETS = [
  "ImageCredentials.password",
  "ProviderRancher.secretKey",
  "ProviderRancher.token",
  "ProviderKubernetes.token",
  "ProviderKubernetes.clientKey",
];

function capitalised(key: string): string {
  return key.replace(/(?:^|_)(.)/g, (_, first: string) => first.toUpperCase());
}

/** Pulumi has no anonymous objects, so each gets the name of the place where it first occurs. */
class Types {
  readonly byToken: Record<string, Properties> = {};
  private readonly tokens = new Map<string, string>();

  private named(node: Node, name: string): string {
    const identity = digestOf([node.properties, node.required]);
    const known = this.tokens.get(identity);
    if (known !== undefined) return known;
    let token = `berth:index:${name}`;
    for (let copy = 2; token in this.byToken || name in RESOURCES; copy++) token = `berth:index:${(name += copy)}`;
    this.tokens.set(identity, token);
    this.byToken[token] = {};
    this.byToken[token] = {
      type: "object",
      description: node.description,
      properties: this.propertiesOf(node, name),
      required: node.required,
    };
    return token;
  }

  private typeOf(node: Node, name: string): Properties {
    const types = alternativesOf(node).map((each): Properties => {
      if (each.type === "array") return { type: "array", items: this.typeOf(each.items ?? {}, name) };
      if (each.properties) return { $ref: `#/types/${this.named(each, each.title ?? name)}` };
      if (each.type === "object") return { type: "object", additionalProperties: this.typeOf(valuesOf(each), name) };
      return each.type === undefined ? ANY : { type: each.type };
    });
    const distinct = [...new Map(types.map((type) => [digestOf(type), type])).values()];
    return distinct.includes(ANY) ? ANY : distinct.length > 1 ? { oneOf: distinct } : (distinct[0] ?? ANY);
  }

  propertiesOf({ properties = {} }: Node, owner: string): Properties {
    return mapValues(properties, (node, key) => {
      const choices = alternativesOf(node).flatMap((each) => each.enum ?? []);
      const listed = choices.length > 0 ? `One of ${choices.map((choice) => `\`${String(choice)}\``).join(", ")}.` : "";
      // A link leads to a page beside the reference's, which an SDK's comment is not.
      const description =
        `${explanationOf(node)} ${listed}`.replace(/\[([^\]]*)\]\([^)]*\)/g, "$1").trim() || undefined;
      return {
        ...this.typeOf(node, owner + capitalised(key)),
        description,
        secret: SECRETS.includes(`${owner}.${key}`) || undefined,
      };
    });
  }

  objectOf(schema: z.ZodType, owner: string): { properties: Properties; required?: string[] } {
    const node = nodeOf(schema);
    return { properties: this.propertiesOf(node, owner), required: node.required };
  }

  resourceOf({ description, inputs, outputs, isComponent }: Entry, name: string): Properties {
    const { properties: inputProperties, required: requiredInputs } = this.objectOf(inputs, name);
    return { description, isComponent, inputProperties, requiredInputs, ...this.objectOf(z.object(outputs), name) };
  }
}

/** No SDK for Node can be generated without a `version`. */
export function pulumiSchema(description: string, version?: string): Properties {
  const types = new Types();
  const provider = types.resourceOf(PROVIDER, "Provider");
  const resources = Object.entries(RESOURCES).map(
    ([name, entry]) => [`berth:index:${name}`, types.resourceOf(entry, name)] as const,
  );
  const locate = {
    description: LOCATE.description,
    inputs: types.objectOf(LOCATE.inputs, "Locate"),
    outputs: types.objectOf(LOCATE.outputs, "Locate"),
  };
  return {
    name: "berth",
    version,
    displayName: "Berth",
    description,
    license: "Apache-2.0",
    config: { variables: provider.inputProperties },
    provider,
    resources: Object.fromEntries(resources),
    functions: { "berth:index:locate": locate },
    types: types.byToken,
  };
}
