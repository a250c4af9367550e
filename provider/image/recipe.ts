import type { Place } from "../cache/source";
import type { Properties } from "../common/json";
import type { Secrets } from "../common/secrets";
import type { Step } from "../common/step";
import type { Host } from "../host/host";
import type { Logins } from "./logins";

/** How an image is made, as far as a preview can know. */
export interface Recipe {
  /** All that decides what is in the image. Its digest is the tag. */
  readonly content: readonly unknown[];
  /** What a preview shows of that. */
  readonly shown: Properties;
  /** Texts that may be references to other images of the program. */
  readonly bases: readonly string[];
  make(host: Host, reference: string, logins: Logins, step: Step): Promise<void>;
}

export interface Planning extends Place {
  readonly local: Host;
  readonly secrets: Secrets;
  readonly step: Step;
}
