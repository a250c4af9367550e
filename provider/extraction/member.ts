/** One entry of an archive. */
export interface Member {
  readonly name: string;
  readonly kind: "file" | "folder" | "link" | "hard link" | "special";
  readonly mode: number;
  readonly size: number;
  /** Of a link. */
  readonly target: string;
  /** Of a file. Read it before asking for the next member, or not at all. */
  bytes(): AsyncIterable<Buffer>;
}

export interface Limits {
  readonly maxBytes: number;
  readonly maxEntries: number;
}

/** The archive is sound, and something in it is not allowed. */
export class Refusal extends Error {}

/** Counts what an archive announces, before any of it is read. */
export class Budget {
  private bytes = 0;
  private entries = 0;

  constructor(private readonly limits: Limits) {}

  spend(entries: number, bytes: number): void {
    const { maxBytes, maxEntries } = this.limits;
    if ((this.entries += entries) > maxEntries) {
      throw new Refusal(`holds more than ${maxEntries} entries. If that is expected, raise maxEntries.`);
    }
    if ((this.bytes += bytes) > maxBytes) {
      throw new Refusal(`unpacks to more than ${maxBytes} bytes. If that is expected, raise maxBytes.`);
    }
  }
}
