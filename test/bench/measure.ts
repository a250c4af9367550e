/** Runs all once a round, so that a slow minute of the machine weighs on each alike. Gives the medians, in seconds. */
export async function sideBySide<Name extends string>(rounds: number, works: Record<Name, () => Promise<unknown>>) {
  const times = new Map<string, number[]>();
  for (let round = 0; round < rounds; round++) {
    for (const [name, work] of Object.entries<() => Promise<unknown>>(works)) {
      const started = performance.now();
      await work();
      times.set(name, [...(times.get(name) ?? []), (performance.now() - started) / 1000]);
    }
  }
  const median = (all: number[]) => all.toSorted((a, b) => a - b)[all.length >> 1];
  return Object.fromEntries([...times].map(([name, all]) => [name, median(all)])) as Record<Name, number>;
}

/** A row of the table in docs/speed.md. */
export function row(work: string, own: number, against: string, other: number, target?: number) {
  const verdict = target === undefined ? "" : `${target}: ${own / other <= target ? "met" : "**missed**"}`;
  return `| ${work} | ${own.toFixed(2)} | ${against} | ${other.toFixed(2)} | ${(own / other).toFixed(2)} | ${verdict} |`;
}
