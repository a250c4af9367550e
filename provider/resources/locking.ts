// Holds the locks of all members of a release.
import { asHolder, type Holder } from "../common/holder";
import { all } from "../common/parallel";
import { BOOKKEEPING, runStep } from "../common/step";
import { Lock, type Lockable } from "../hosted/lock";
import { actor } from "../release/origin";
import { awaitLock } from "../release/waiting";
import { partsOf } from ".";
import type { Operation } from "./resource";

/** A member's right to change its deployment. On a server, the holder is written with the upgrade. */
export interface Tenure {
  readonly holder: Holder;
  readonly lock?: Lock;
  /** The release has a lock on some host, so no other run of it can be at work. */
  readonly isAlone: boolean;
}

export interface Contender<Item> {
  placeOf(item: Item): Lockable | undefined;
  /** Puts the member's name to a failure. */
  blame?(item: Item, error: unknown): unknown;
}

/** It waits with no lock in hand, so two releases can never wait for each other. */
export function withLocks<Item, Result>(
  items: readonly Item[],
  contender: Contender<Item>,
  { run, report, urn }: Operation,
  work: (tenureOf: (item: Item) => Tenure) => Promise<Result>,
): Promise<Result> {
  const { project, stack } = partsOf(urn);
  return asHolder(`${actor()} (${project}/${stack}, since ${new Date().toISOString()})`, async (holder) => {
    const locks = new Map(
      items.flatMap((item) => {
        const place = contender.placeOf(item);
        return place ? [[item, new Lock(place, holder, run.config.leaseSeconds)] as const] : [];
      }),
    );
    const releaseAll = (): Promise<unknown> => all(locks.values(), (lock) => lock.release());
    const take = async ([item, lock]: [Item, Lock]): Promise<string[]> => {
      const { subject, host } = lock.place;
      const rival = await runStep({ report, signal: run.signal }, BOOKKEEPING, (step) => lock.take(step)).catch(
        (error: unknown) => {
          throw contender.blame?.(item, error) ?? error;
        },
      );
      return rival === undefined ? [] : [`${subject} on ${host.name} is locked by ${rival}`];
    };
    try {
      await awaitLock({ terms: run.config, report, signal: run.signal }, async () => {
        const [obstacle] = (await all(locks, take)).flat();
        if (obstacle !== undefined) await releaseAll();
        return obstacle;
      });
      return await work((item) => ({ holder, lock: locks.get(item), isAlone: locks.size > 0 }));
    } finally {
      await releaseAll();
    }
  });
}

export function withLock<Result>(
  place: Lockable | undefined,
  operation: Operation,
  work: (tenure: Tenure) => Promise<Result>,
): Promise<Result> {
  return withLocks([place], { placeOf: () => place }, operation, (tenureOf) => work(tenureOf(place)));
}
