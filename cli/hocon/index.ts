// Resolves HOCON: later definitions win, objects merge, and substitutions look at the whole file or the environment.
import { parseFile, type Field, type Node } from "./syntax";

export type Value = string | null | Value[] | Map<string, Value>;

/** An object whose keys are not resolved yet, so that one of them can refer to another. */
type Definitions = Map<string, Node[]>;
type Shallow = string | null | Shallow[] | Definitions;

const DEEPEST = 100;
const LONGEST_CHAIN = 300;
/** Substitutions of substitutions can double the work, or the result, at each step. */
const MOST_WORK = 4_000_000;
const WORK_OF_A_NODE = 40;

function definitionsOf(fields: Iterable<Field>): Definitions {
  const definitions: Definitions = new Map();
  for (const [key, node] of fields) definitions.set(key, [...(definitions.get(key) ?? []), node]);
  return definitions;
}

function merged(objects: readonly Definitions[]): Definitions {
  return definitionsOf(
    objects.flatMap((object) => [...object].flatMap(([key, nodes]) => nodes.map((node): Field => [key, node]))),
  );
}

class Resolver {
  private readonly underWay = new Set<Node>();
  private work = 0;

  constructor(
    private readonly root: Definitions,
    private readonly environment: NodeJS.ProcessEnv,
  ) {}

  /** A definition that refers to its own key sees only the definitions before it. */
  private valueOf(nodes: readonly Node[] = []): Shallow | undefined {
    const own = nodes.findIndex((node) => this.underWay.has(node));
    const objects: Definitions[] = [];
    for (const node of (own < 0 ? nodes : nodes.slice(0, own)).toReversed()) {
      this.underWay.add(node);
      const value = this.evaluate(node);
      this.underWay.delete(node);
      if (value instanceof Map) objects.unshift(value);
      else if (value !== undefined) return objects.length > 0 ? merged(objects) : value;
    }
    return objects.length > 0 ? merged(objects) : undefined;
  }

  private at(path: readonly string[]): Shallow | undefined {
    return path.reduce<Shallow | undefined>(
      (value, key) => (value instanceof Map ? this.valueOf(value.get(key)) : undefined),
      this.root,
    );
  }

  private evaluate(node: Node): Shallow | undefined {
    const value = this.underWay.size <= LONGEST_CHAIN ? this.valueOfOne(node) : undefined;
    this.work += WORK_OF_A_NODE + (node.kind === "concatenation" && !(value instanceof Map) ? (value?.length ?? 0) : 0);
    if (this.underWay.size <= LONGEST_CHAIN && this.work <= MOST_WORK) return value;
    throw new Error(`${node.where}: the substitutions expand too far. Use fewer within each other.`);
  }

  private valueOfOne(node: Node): Shallow | undefined {
    switch (node.kind) {
      case "text":
      case "space":
        return node.text;
      case "null":
        return null;
      case "list":
        return node.items.map((item) => this.evaluate(item)).filter((item) => item !== undefined);
      case "object":
        return definitionsOf(node.fields);
      case "concatenation":
        return this.concatenate(node.parts, node.where);
      case "substitution": {
        const name = node.path.join(".");
        const inherited = Object.hasOwn(this.environment, name) ? this.environment[name] : undefined;
        const own = this.at([...node.base, ...node.path]);
        const found = own === undefined && node.base.length > 0 ? this.at(node.path) : own;
        const value = found === undefined ? inherited : found;
        if (value !== undefined || node.isOptional) return value;
        throw new Error(
          `${node.where}: \${${name}} is not defined, or refers to itself. Define it, or set it as an environment variable.`,
        );
      }
    }
  }

  private concatenate(parts: readonly Node[], where: string): Shallow | undefined {
    const values = parts.map((part) => this.evaluate(part));
    const solid = values.filter((value, index) => value !== undefined && parts[index]?.kind !== "space");
    if (solid.length === 0) return undefined;
    if (solid.every((value) => value instanceof Map)) return merged(solid);
    if (solid.every((value) => Array.isArray(value))) return solid.flat();
    if (values.every((value) => value === null || typeof value !== "object")) {
      return values.map((value) => (value === null ? "null" : value)).join("");
    }
    throw new Error(`${where}: joins text, lists and objects in one value. Put each setting on a line of its own.`);
  }

  private expand(value: Shallow, path: readonly string[]): Value {
    if (path.length > DEEPEST) {
      throw new Error(`${path.slice(0, 3).join(".")} contains itself. Remove the substitution.`);
    }
    if (Array.isArray(value)) return value.map((item, index) => this.expand(item, [...path, String(index)]));
    if (!(value instanceof Map)) return value;
    return new Map(
      [...value].flatMap(([key, nodes]): [string, Value][] => {
        const item = this.valueOf(nodes);
        return item === undefined ? [] : [[key, this.expand(item, [...path, key])]];
      }),
    );
  }

  resolve(key: string): Value | undefined {
    const value = this.at([key]);
    return value === undefined ? undefined : this.expand(value, [key]);
  }
}

/** Reads one top-level key of a HOCON file. */
export function readHocon(
  file: string,
  key: string,
  environment: NodeJS.ProcessEnv,
  warn: (message: string) => void,
): Value | undefined {
  return new Resolver(definitionsOf(parseFile([file], [], warn)), environment).resolve(key);
}
