import type { AddressedRequest } from "./http";

export type Effect =
  /** Answer with this error and do nothing. */
  | { status: number; retryAfter?: number | string }
  /** Answer with a proxy's page and do nothing. */
  | { html: string; status: number }
  /** Run the callback, await it, then serve normally. */
  | { before: () => unknown }
  /** Close the socket with nothing done. */
  | "drop-request"
  /** Do the work, then close the socket. */
  | "drop-response"
  /** Do the work, then answer 409. */
  | "conflict-after"
  /** Rancher's upgrade only: save the new launch configs, schedule nothing, and answer 409. */
  | "conflict-after-save"
  /** Do nothing and never answer. */
  | "hang";

export interface Fault {
  when: (request: AddressedRequest) => boolean;
  /** How many requests it strikes. Default 1; Infinity is allowed. */
  times?: number;
  effect: Effect;
}

export class Faults {
  private armed: Required<Fault>[] = [];

  add(fault: Fault): void {
    this.armed.push({ ...fault, times: fault.times ?? 1 });
  }

  clear(): void {
    this.armed = [];
  }

  /** Spends one use of the oldest fault that matches. */
  take(request: AddressedRequest): Effect | undefined {
    const fault = this.armed.find(({ times, when }) => times > 0 && when(request));
    if (fault) fault.times -= 1;
    return fault?.effect;
  }
}
