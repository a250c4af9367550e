import { allOrNone, named } from "../common/parallel";
import { withStatus, type Step } from "../common/step";
import { persist } from "../http/client";
import type { Workload } from "./platform";

/** A service under watch, and the version that it must keep. */
export interface Watched {
  readonly name: string;
  readonly workload: Workload;
  readonly version: string;
}

function assertUndisturbed({ workload, version }: Watched): void {
  if (workload.view.version === version) return;
  throw new Error(`someone else has upgraded it or rolled it back meanwhile (${workload.view.status})`);
}

/** Waits until all are healthy, and have stayed so for `watchSeconds`: servers report health late. */
export async function awaitHealthy(watched: readonly Watched[], watchSeconds: number, within: Step): Promise<void> {
  const awaited = new Map<string, string>();
  await withStatus(within.report, (show) =>
    allOrNone(watched, within.signal, (item, signal) => {
      const step = { ...within, signal };
      let healthySince: number | undefined;
      const look = async (): Promise<string | undefined> => {
        const problem = await item.workload.progress(step);
        assertUndisturbed(item);
        healthySince = problem === undefined ? (healthySince ?? performance.now()) : undefined;
        const isWatched = healthySince !== undefined && performance.now() - healthySince >= watchSeconds * 1000;
        const status = problem ?? (isWatched ? undefined : "healthy, and being watched");
        if (status === undefined) awaited.delete(item.name);
        else awaited.set(item.name, `${item.name}: ${status}`);
        show([...awaited.values()].join("; "));
        return status;
      };
      return named(item.name, () => persist(step, look));
    }),
  );
}

export async function assertStillHealthy(watched: readonly Watched[], within: Step): Promise<void> {
  await allOrNone(watched, within.signal, (item, signal) => {
    const step = { ...within, signal };
    return named(item.name, () =>
      persist(step, async () => {
        const problem = await item.workload.relapse(step);
        assertUndisturbed(item);
        if (problem !== undefined) throw new Error(problem);
        return undefined;
      }),
    );
  });
}
