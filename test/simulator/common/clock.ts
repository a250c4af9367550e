/** Times each resource apart, so that its first step always comes one whole tick after the request. */
export class Clock {
  private readonly steps = new Map<object, NodeJS.Timeout>();
  private readonly alarms = new Map<object, NodeJS.Timeout>();
  private waiters: (() => void)[] = [];
  private stopped = false;

  constructor(private readonly tickMilliseconds: number) {}

  /** Runs `step` once a tick until it leaves `subject` unchanged. Replaces what ran for that subject before. */
  run(subject: object, step: () => void): void {
    if (this.stopped) return;
    clearTimeout(this.steps.get(subject));
    const tick = () => {
      this.steps.delete(subject);
      if (changes(subject, step)) this.run(subject, step);
      if (this.steps.size === 0) this.releaseWaiters();
    };
    this.steps.set(subject, setTimeout(tick, this.tickMilliseconds));
  }

  /** Calls back at a distant time, for which `settled` does not wait. One alarm a subject. */
  alarm(subject: object, time: number, ring: () => void): void {
    if (this.stopped) return;
    clearTimeout(this.alarms.get(subject));
    const longestTimeout = 2 ** 31 - 1;
    this.alarms.set(subject, setTimeout(ring, Math.min(Math.max(time - Date.now(), 1), longestTimeout)));
  }

  settled(): Promise<void> {
    return this.steps.size === 0 ? Promise.resolve() : new Promise((resolve) => this.waiters.push(resolve));
  }

  stop(): void {
    this.stopped = true;
    for (const timer of [...this.steps.values(), ...this.alarms.values()]) clearTimeout(timer);
    this.steps.clear();
    this.releaseWaiters();
  }

  private releaseWaiters(): void {
    for (const resolve of this.waiters) resolve();
    this.waiters = [];
  }
}

/** Takes at once all the steps that the clock would spread over ticks. */
export function fastForward(subject: object, step: () => void): void {
  while (changes(subject, step));
}

function changes(subject: object, step: () => void): boolean {
  const before = JSON.stringify(subject);
  step();
  return JSON.stringify(subject) !== before;
}
