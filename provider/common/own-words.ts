// Tells Berth's own names and numbers from a secret that happens to equal one. Every leaf of a secret object is a secret,
// also `USER: "web"` and `WORKERS: 1`, and to mask those in "web exited with code 1" would only give them away.
import { isWholeWord, merged, Search, SHORTEST_SUBSTRING, type Span } from "./search";

const CONTEXT = 16;

/** As in `=web`, `"web"` and `user:web@`. */
function isValue(message: string, [start, end]: Span): boolean {
  return /[="']/.test(message.charAt(start - 1)) || /^:@$/.test(message.charAt(start - 1) + message.charAt(end));
}

/** Berth indents what another program has printed, or puts a label before it: `web-1 | text`. */
function quotedParts(message: string): Span[] {
  return [...message.matchAll(/(?:^[ \t]| \| )[^\n]*/gm)].map(({ 0: part, index }) => [index, index + part.length]);
}

/** Finds the one of some ordered spans that holds another. */
function holder(spans: readonly Span[], [start, end]: Span): Span | undefined {
  let [low, high] = [0, spans.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if ((spans[middle]?.[1] ?? 0) < end) low = middle + 1;
    else high = middle;
  }
  return (spans[low]?.[0] ?? Infinity) <= start ? spans[low] : undefined;
}

export class OwnWords {
  private readonly names = new Search();

  /** For a name that Pulumi stores and shows in the clear. */
  add(name: string): void {
    this.names.add(name);
  }

  /** Leaves out the spans that are Berth's own words. */
  without(message: string, spans: readonly Span[]): Span[] {
    if (spans.length === 0) return [];
    const names = merged([...this.names.spansIn(message)].filter((span) => isWholeWord(message, span)));
    const quoted = quotedParts(message);
    return spans.filter((span) => {
      const name = holder(names, span);
      const [start, end] = name ?? span;
      const isNumber = end - start < SHORTEST_SUBSTRING && /^\d+$/.test(message.slice(start, end));
      if ((!name && !isNumber) || isValue(message, [start, end])) return true;
      if (!holder(quoted, span)) return false;
      // Berth's own lists are indented too: `  web: at revision 3`.
      const before = message.slice(Math.max(start - CONTEXT, 0), start);
      if (isNumber) return !/\b(code|revision) $/.test(before);
      return !/^:\s/.test(message.slice(end, end + 2)) && !(/\n +$/.test(before) && /[ -]/.test(message.charAt(end)));
    });
  }
}
