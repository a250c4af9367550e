// The order that `after` gives the members of a release.

export interface Ordered {
  readonly name: string;
  readonly after: readonly string[];
}

/** Names that wait for each other, with the first one again at the end. */
export function findCycle(items: readonly Ordered[]): string[] | undefined {
  const cleared = new Set<string>();
  const visit = (name: string, trail: readonly string[]): string[] | undefined => {
    if (trail.includes(name)) return [...trail.slice(trail.indexOf(name)), name];
    if (cleared.has(name)) return undefined;
    for (const next of items.find((item) => item.name === name)?.after ?? []) {
      const cycle = visit(next, [...trail, name]);
      if (cycle) return cycle;
    }
    cleared.add(name);
    return undefined;
  };
  return items.map(({ name }) => visit(name, [])).find((cycle) => cycle !== undefined);
}

/** The names that an item comes after, directly or through others. */
export function ancestorsOf(item: Ordered, items: readonly Ordered[]): string[] {
  const found = new Set(item.after);
  const byName = new Map<string, string[]>();
  for (const { name, after } of found.size > 0 ? items : []) byName.set(name, [...(byName.get(name) ?? []), ...after]);
  for (const name of found) for (const next of byName.get(name) ?? []) found.add(next);
  return [...found];
}

export function comesAfter(later: Ordered, earlier: Ordered): boolean {
  return later.after.includes(earlier.name);
}

export function comesBefore(earlier: Ordered, later: Ordered): boolean {
  return comesAfter(later, earlier);
}

/**
 * Gives a function that does an item's work once, as soon as the work of the items that it waits for is done.
 * If one of those fails, the item fails with the same error and its work is not begun.
 */
export function inTurn<Item extends Ordered>(
  items: readonly Item[],
  waitsFor: (item: Item, other: Item) => boolean,
  work: (item: Item, signal?: AbortSignal) => Promise<void>,
): (item: Item, signal?: AbortSignal) => Promise<void> {
  const begun = new Map<Item, Promise<void>>();
  const turnOf = (item: Item, signal?: AbortSignal): Promise<void> => {
    const turn =
      begun.get(item) ??
      Promise.all(items.filter((other) => waitsFor(item, other)).map((other) => turnOf(other, signal))).then(() =>
        work(item, signal),
      );
    begun.set(item, turn);
    return turn;
  };
  return turnOf;
}
