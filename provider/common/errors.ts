import { formatPath, type Path, type Properties } from "./json";

export interface Fault {
  readonly path: Path;
  /** The cause, then the remedy. */
  readonly reason: string;
}

/** Bad input, found before anything changed. */
export class InputError extends Error {
  constructor(readonly faults: readonly Fault[]) {
    super(faults.map(({ path, reason }) => (path.length > 0 ? `${formatPath(path)}: ${reason}` : reason)).join("\n"));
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

export function codeOf(error: unknown): unknown {
  return typeof error === "object" && error !== null && "code" in error ? error.code : undefined;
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
  if (faults.length > 0) throw new InputError(faults);
}
