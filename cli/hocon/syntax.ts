// Parses HOCON. A number or boolean stays the text that it was written as, since a key may look like one.
import { existsSync, statSync } from "node:fs";
import { dirname, extname, resolve } from "node:path";
import { messageOf } from "../../provider/common/errors";
import { readText } from "../../provider/common/text";

export type Field = readonly [key: string, value: Node];

/** `where` is `file:line`. */
export type Node = { readonly where: string } & (
  | { readonly kind: "text"; readonly text: string }
  | { readonly kind: "space"; readonly text: string }
  | { readonly kind: "null" }
  | { readonly kind: "list"; readonly items: Node[] }
  | { readonly kind: "object"; readonly fields: Field[] }
  | { readonly kind: "concatenation"; readonly parts: Node[] }
  /** In an included file a path starts at `base`, where the file was included, or else at the root. */
  | { readonly kind: "substitution"; readonly path: string[]; readonly base: string[]; readonly isOptional: boolean }
);

const SPACE = /[^\S\n]+/y;
const GAP = /(?:\s+|(?:#|\/\/)[^\n]*)*/y;
const LINE_END = /[^\S\n]*(?:(?:#|\/\/)[^\n]*)?(?=\n|$)/y;
const UNQUOTED = /(?:[^\s$"{}[\]:=,+#`^?!@*&\\/]|\/(?!\/))+/y;
const QUOTED = /"(?:[^"\\\n]|\\.)*"/y;
const TRIPLE_QUOTED = /"""[^]*?"{3,}/y;
const INCLUDE = /include\s+(?="|required\(|file\(|url\(|classpath\()/y;
const DEEPEST = 200;

class Parser {
  private position = 0;
  /** The line of the last `where`, and where the next one starts. The position only goes forward. */
  private line = { number: 0, next: 0 };

  constructor(
    private readonly source: string,
    /** This file, after those that include it. */
    private readonly files: readonly string[],
    private readonly base: string[],
    private readonly warn: (message: string) => void,
  ) {}

  private get where(): string {
    while (this.line.next <= this.position) {
      this.line = { number: this.line.number + 1, next: this.source.indexOf("\n", this.line.next) + 1 || Infinity };
    }
    return `${this.files.at(-1)}:${this.line.number}`;
  }

  private fail(cause: string, where = this.where): never {
    throw new Error(`${where}: ${cause}`);
  }

  /** Only punctuation is named: a word could be part of a password. */
  private unexpected(expected: string): never {
    const next = this.source[this.position];
    if (next === undefined) this.fail(`the file ends where ${expected} should follow. Complete it.`);
    const found = next === "\n" ? "the end of the line" : /[\p{L}\p{N}]/u.test(next) ? "more text" : `'${next}'`;
    this.fail(
      `expected ${expected}, but found ${found}. A value with punctuation, such as a URL, needs double quotes.`,
    );
  }

  private take(pattern: RegExp | string): string | undefined {
    if (typeof pattern !== "string") pattern.lastIndex = this.position;
    const literal = typeof pattern === "string" && this.source.startsWith(pattern, this.position) ? pattern : undefined;
    const taken = typeof pattern === "string" ? literal : pattern.exec(this.source)?.[0];
    this.position += taken?.length ?? 0;
    return taken;
  }

  private expect(literal: string): void {
    this.take(SPACE);
    if (this.take(literal) === undefined) this.unexpected(`'${literal}'`);
  }

  private quoted(): string | undefined {
    if (this.source[this.position] !== '"') return undefined;
    if (this.source.startsWith('"""', this.position)) {
      return this.take(TRIPLE_QUOTED)?.slice(3, -3) ?? this.fail('a text in """ is not closed. Close it.');
    }
    const text = this.take(QUOTED) ?? this.fail("a quote is not closed on its line. Close it.");
    try {
      return JSON.parse(text.replaceAll("\t", "\\t")) as string;
    } catch {
      this.fail("a text has a backslash or control character that is no JSON escape. Double the backslash.");
    }
  }

  private path(): string[] {
    const keys: string[] = [];
    let key: string | undefined;
    for (this.take(SPACE); ;) {
      const space = this.take(SPACE) ?? "";
      const quoted = this.quoted();
      const [first, ...rest] = quoted === undefined ? (this.take(UNQUOTED)?.split(".") ?? []) : [quoted];
      if (first === undefined) return [...keys, key ?? this.unexpected("a key")];
      if (quoted !== undefined || first !== "") key = (key ?? "") + space + first;
      for (const next of rest) {
        keys.push(key ?? this.fail("a key has a stray dot. Remove it, or quote the key."));
        key = next === "" ? undefined : next;
      }
    }
  }

  private part(at: string[]): Node | undefined {
    const { where, base } = this;
    if (at.length > DEEPEST) this.fail(`it is nested more than ${DEEPEST} levels deep. Flatten it.`);
    if (this.take("{")) return { where, kind: "object", fields: this.sequence("}", () => this.field(at)).flat() };
    if (this.take("[")) return { where, kind: "list", items: this.sequence("]", () => this.value([...at, "[]"])) };
    if (this.take("${")) {
      const isOptional = this.take("?") !== undefined;
      const path = this.path();
      this.expect("}");
      return { where, kind: "substitution", path, base, isOptional };
    }
    const quoted = this.quoted();
    const text = quoted ?? this.take(UNQUOTED);
    if (text === undefined) return undefined;
    return quoted === undefined && text === "null" ? { where, kind: "null" } : { where, kind: "text", text };
  }

  private value(at: string[]): Node {
    const first = this.part(at) ?? this.unexpected("a value");
    const parts = [first];
    for (;;) {
      const space = this.take(SPACE);
      const part = this.part(at);
      if (!part) return parts.length === 1 ? first : { where: first.where, kind: "concatenation", parts };
      if (space) parts.push({ where: part.where, kind: "space", text: space });
      parts.push(part);
    }
  }

  /** Items that commas or line ends part, up to `close` or the end of the file. */
  private sequence<Item>(close: string | undefined, item: () => Item): Item[] {
    const opened = this.where;
    const items: Item[] = [];
    const isAtEnd = (): boolean => this.position === this.source.length;
    for (let isParted = true; ;) {
      this.take(GAP);
      if (close === undefined ? isAtEnd() : this.take(close)) return items;
      if (isAtEnd()) this.fail(`what opens here is not closed. Add a '${close}'.`, opened);
      if (this.source[this.position] === "}") this.fail("this '}' closes nothing. Remove it.");
      if (!isParted) this.unexpected("a comma or a new line");
      items.push(item());
      isParted = this.take(LINE_END) !== undefined;
      this.take(GAP);
      isParted = this.take(",") !== undefined || isParted;
    }
  }

  private include(at: string[]): Field[] {
    const wrappers = ["required(", "file("].filter((wrapper) => this.take(wrapper) && (this.take(SPACE), true));
    const name = this.quoted();
    if (name === undefined || /^\w+:\/\//.test(name)) {
      this.fail("only files can be included. Save it as one, and include that.");
    }
    for (let open = wrappers.length; open > 0; open--) this.expect(")");
    const path = resolve(dirname(this.files.at(-1) ?? ""), name);
    const isNamed = [".conf", ".json", ".properties"].includes(extname(name));
    const candidates = isNamed ? [path] : [`${path}.properties`, `${path}.json`, `${path}.conf`, path];
    const found = candidates.filter((file) => existsSync(file) && statSync(file).isFile());
    if (found.length === 0 && wrappers.includes("required(")) this.fail(`${name} is required, and missing. Add it.`);
    if (found.length === 0) this.warn(`${this.where}: ${name} is missing, so it is not included.`);
    return found.flatMap((file) => {
      if (file.endsWith(".properties")) this.fail(`${name} is a .properties file. Write its keys as HOCON.`);
      if (this.files.some((other) => resolve(other) === file)) {
        this.fail(`${name} includes itself. Remove the include.`);
      }
      return parseFile([...this.files, file], at, this.warn);
    });
  }

  private field(at: string[]): Field[] {
    if (this.take(INCLUDE)) return this.include(at);
    const { where } = this;
    const path = this.path();
    this.take(GAP);
    const separator =
      this.take(/\+=|[=:]|(?=\{)/y) ?? this.fail("a key has no value. Add = and a value, or a # before it.", where);
    this.take(GAP);
    let node = this.value([...at, ...path]);
    if (separator === "+=") {
      const earlier: Node = { where, kind: "substitution", path: [...at, ...path], base: [], isOptional: true };
      node = { where, kind: "concatenation", parts: [earlier, { where, kind: "list", items: [node] }] };
    }
    const [key = "", ...inner] = path;
    return [
      [key, inner.reduceRight((value, name): Node => ({ where, kind: "object", fields: [[name, value]] }), node)],
    ];
  }

  root(): Field[] {
    this.take(GAP);
    const fields = this.sequence(this.take("{") && "}", () => this.field(this.base)).flat();
    this.take(GAP);
    if (this.position < this.source.length) this.unexpected("the end of the file");
    return fields;
  }
}

/** Parses the last of `files`, which the others include at `base`. */
export function parseFile(files: readonly string[], base: string[], warn: (message: string) => void): Field[] {
  const file = files.at(-1) ?? "";
  let source: string;
  try {
    source = readText(file);
  } catch (error) {
    const isMissing = (error as NodeJS.ErrnoException).code === "ENOENT";
    throw new Error(`${file}: ${isMissing ? "there is no such file. Check the path." : messageOf(error)}`, {
      cause: error,
    });
  }
  return new Parser(source, files, base, warn).root();
}
