// Finds many texts at once. One regular expression cannot: V8 refuses a large one, with an error that quotes it whole.

export type Span = readonly [start: number, end: number];

/** A shorter text counts only as a whole word, or it would be found nearly everywhere. */
export const SHORTEST_SUBSTRING = 4;
/** A longer text is found by its pieces, as logs and errors cut long lines. */
const LONGEST_WHOLE = 256;
const PIECE = 32;
const HEAD = 2;

export function isWholeWord(text: string, [start, end]: Span): boolean {
  return !/[A-Za-z0-9]/.test(text.charAt(start - 1) + text.charAt(end));
}

export function occurrences(text: string, part: string): Span[] {
  const found: Span[] = [];
  for (let at = text.indexOf(part); at >= 0; at = text.indexOf(part, at + part.length)) {
    found.push([at, at + part.length]);
  }
  return found;
}

/** Joins the spans that touch or overlap. */
export function merged(spans: readonly Span[]): Span[] {
  const joined: [number, number][] = [];
  for (const [start, end] of spans.toSorted(([a], [b]) => a - b)) {
    const last = joined.at(-1);
    if (last && start <= last[1]) last[1] = Math.max(last[1], end);
    else joined.push([start, end]);
  }
  return joined;
}

/** The time of a search grows with the text, and hardly with what is searched for. */
export class Search {
  /** By their first two characters, or their only one: the lengths that `pieces` has. */
  private readonly lengths = new Map<string, Set<number>>();
  private readonly pieces = new Map<string, { readonly whole: string; readonly offset: number }>();

  add(whole: string): void {
    const size = whole.length > LONGEST_WHOLE ? PIECE : whole.length;
    for (let next = 0; next < whole.length; next += size) {
      const offset = Math.min(next, whole.length - size);
      const piece = whole.slice(offset, offset + size);
      const head = piece.slice(0, HEAD);
      if (!this.pieces.has(piece)) this.pieces.set(piece, { whole, offset });
      this.lengths.set(head, (this.lengths.get(head) ?? new Set<number>()).add(size));
    }
  }

  /** They may overlap. */
  *spansIn(text: string): Generator<Span> {
    let covered = 0;
    for (let at = 0; at < text.length; at++) {
      const lengths = this.lengths.get(text.slice(at, at + HEAD)) ?? [];
      for (const length of this.lengths.has(text.charAt(at)) ? [...lengths, 1] : lengths) {
        const span = at + length >= covered ? this.spanAt(text, at, length) : undefined;
        if (!span) continue;
        covered = span[1];
        yield span;
      }
    }
  }

  private spanAt(text: string, at: number, length: number): Span | undefined {
    const piece = at + length <= text.length ? this.pieces.get(text.slice(at, at + length)) : undefined;
    let [start, end] = [at, at + length];
    if (!piece || (length < SHORTEST_SUBSTRING && !isWholeWord(text, [start, end]))) return undefined;
    // Takes in what a cut has left of the pieces on either side.
    const agrees = (index: number): boolean =>
      text[index] !== undefined && text[index] === piece.whole[index - at + piece.offset];
    while (start > at - PIECE && agrees(start - 1)) start--;
    while (end < at + length + PIECE && agrees(end)) end++;
    return [start, end];
  }
}
