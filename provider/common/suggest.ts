function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min((next[j] ?? 0) + 1, (row[j + 1] ?? 0) + 1, (row[j] ?? 0) + Number(a[i] !== b[j])));
    }
    row = next;
  }
  return row[b.length] ?? 0;
}

function distance(word: string, choice: string): number {
  const [a = "", b = ""] = [word, choice].map((text) => text.toLowerCase().replace(/[-_]/g, ""));
  const isPrefix = Math.min(a.length, b.length) >= 3 && (a.startsWith(b) || b.startsWith(a));
  return Math.min(editDistance(a, b), isPrefix ? 2 : Infinity);
}

/** The remedy for a name that is not among `choices`: the nearest one, or else all of them. */
export function suggest(word: string, choices: readonly string[]): string {
  const [nearest] = choices.toSorted((a, b) => distance(word, a) - distance(word, b));
  if (nearest === undefined) return "There are none to choose from.";
  if (distance(word, nearest) <= Math.max(2, word.length / 4)) return `Did you mean "${nearest}"?`;
  return `Choose from: ${choices.toSorted().join(", ")}.`;
}

const MOST_LISTED = 5;

/** The remedy for a name that is not among a server's, which may have thousands: the nearest few. */
export function suggestAmong(word: string, choices: readonly string[]): string {
  if (choices.length === 0) return "There are none.";
  const nearest = choices.toSorted((a, b) => distance(word, a) - distance(word, b)).slice(0, MOST_LISTED);
  return `${choices.length > MOST_LISTED ? "The nearest are" : "There are"}: ${nearest.join(", ")}.`;
}
