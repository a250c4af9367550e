import type { Origin } from "../common/history";
import type { Claimant } from "../common/record";
import type { Secrets } from "../common/secrets";
import type { Supplier } from "../image";

/** What a resource asks of any target on a host. Each kind adds the files that its check has read. */
export interface WantedOnHost<Model> {
  readonly model: Model;
  readonly suppliers: ReadonlyMap<string, Supplier>;
  readonly secrets: Secrets;
  readonly claimant: Claimant;
  readonly adopt: boolean;
  readonly watchSeconds: number;
  readonly origin?: Origin;
  /** How many finished revisions to keep beside the present one. */
  readonly keepRevisions: number;
  /** The kept revision that `model` is from, to deploy with the very images that it had. */
  readonly returnsTo?: number;
}
