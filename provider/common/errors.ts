import { formatPath, type Path, type Properties } from "./json";

export interface Fault {
  readonly path: Path;
  /** The cause, then the remedy. */
  readonly reason: string;
}

export function describeFault({ path, reason }: Fault): string {
  return path.length > 0 ? `${formatPath(path)}: ${reason}` : reason;
}

/** Bad input, found before anything changed. */
export class InputError extends Error {
  constructor(readonly faults: readonly Fault[]) {
    super(faults.map(describeFault).join("\n"));
  }

  static at(path: Path, reason: string): InputError {
    return new InputError([{ path, reason }]);
  }
}

/** A failure that left changes behind. Pulumi must store `state`, which describes them. */
export class PartialFailure extends Error {
  constructor(
    message: string,
    readonly state: Properties,
  ) {
    super(message);
  }
}

export function messageOf(error: unknown): string {
  // A connection that fails on every address of a name has no message of its own.
  if (error instanceof AggregateError && error.message === "") return error.errors.map(messageOf).join("; ");
  return error instanceof Error ? error.message : String(error);
}

/** Waits for every check, so that one run reports all their faults. */
export async function gatherFaults(checks: readonly (() => unknown)[]): Promise<void> {
  const faults: Fault[] = [];
  for (const check of checks) {
    try {
      await check();
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      faults.push(...error.faults);
    }
  }
  // A deployment on several hosts has each of its faults once.
  if (faults.length > 0) {
    throw new InputError([...new Map(faults.map((fault) => [describeFault(fault), fault])).values()]);
  }
}
