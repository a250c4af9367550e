// Who holds a lock.
import { randomBytes } from "node:crypto";
import { isRunning, thisProcess } from "./process";

export interface Holder {
  /** Names the process, and one piece of its work. */
  readonly token: string;
  /** For the person who has to wait. */
  readonly name: string;
}

/** How long a lock outlives a silent holder, and how long others wait for it. */
export interface LockTerms {
  readonly leaseSeconds: number;
  readonly lockTimeoutSeconds: number;
}

const atWork = new Set<string>();

export async function asHolder<T>(name: string, work: (holder: Holder) => Promise<T>): Promise<T> {
  const token = `${thisProcess()}-${randomBytes(4).toString("hex")}`;
  atWork.add(token);
  try {
    return await work({ token, name: name.replace(/\p{Cc}/gu, " ") });
  } finally {
    atWork.delete(token);
  }
}

/** Only a holder on this machine can be known to be gone. Any other has its lease. */
export function isKnownToBeGone(token: string): boolean {
  return token.startsWith(`${thisProcess()}-`) ? !atWork.has(token) : isRunning(token) === false;
}
