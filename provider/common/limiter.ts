/** Lets at most a number of tasks run at once. */
export class Limiter {
  private readonly waiting = new Set<() => void>();

  constructor(public free: number) {}

  /** With `overflow`, gives up waiting after some time and runs that other task instead. */
  async run<T>(task: () => Promise<T>, overflow?: { afterMilliseconds: number; task: () => Promise<T> }): Promise<T> {
    if (!(await this.acquire(overflow?.afterMilliseconds)) && overflow) return overflow.task();
    try {
      return await task();
    } finally {
      const [next] = this.waiting;
      if (next) next();
      else this.free++;
    }
  }

  private acquire(patience: number | undefined): Promise<boolean> {
    if (this.free > 0) {
      this.free--;
      return Promise.resolve(true);
    }
    return new Promise((resolve) => {
      const settle = (isAcquired: boolean): void => {
        this.waiting.delete(grant);
        resolve(isAcquired);
      };
      const grant = (): void => settle(true);
      this.waiting.add(grant);
      if (patience !== undefined) setTimeout(settle, patience, false).unref();
    });
  }
}
