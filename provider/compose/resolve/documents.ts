// Berth's own look at a Compose file, for the files that it names. Syntax errors are Compose's to report.
import { Lexer, parseAllDocuments, type Document } from "yaml";
import { messageOf } from "../../common/errors";
import { asProperties, type Properties } from "../../common/json";
import { assertManageable, DEEPEST_NESTING } from "../../common/limits";

const MOST_ALIASES = 100_000;
const TOO_DEEP = `it is nested more than ${DEEPEST_NESTING} levels deep. Flatten it.`;

/** Before the parser, which takes long to run out of stack. */
function assertShallowBrackets(content: string): void {
  if ((content.match(/[[{]/g)?.length ?? 0) < 10_000) return;
  let depth = 0;
  for (const token of new Lexer().lex(content)) {
    depth += token === "[" || token === "{" ? 1 : token === "]" || token === "}" ? -1 : 0;
    if (depth > DEEPEST_NESTING) throw new Error(TOO_DEEP);
  }
}

function valueOf(document: Document.Parsed): unknown {
  if (document.errors.some(({ code }) => code === "RESOURCE_EXHAUSTION")) throw new Error(TOO_DEEP);
  try {
    return document.toJS({ maxAliasCount: MOST_ALIASES });
  } catch (error) {
    if (!messageOf(error).includes("Excessive")) return {};
    throw new Error(`its aliases expand more than ${MOST_ALIASES} times. Use fewer within each other.`, {
      cause: error,
    });
  }
}

export function documentsOf(content: string): Properties[] {
  assertShallowBrackets(content);
  const values = parseAllDocuments(content, { merge: true, uniqueKeys: false, logLevel: "silent" }).map(valueOf);
  values.forEach(assertManageable);
  return values.map(asProperties);
}
