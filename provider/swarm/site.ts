import { z } from "zod";
import { parseStored, recordSchema } from "../common/record";
import type { Step } from "../common/step";
import { Layout } from "../compose";
import type { Host } from "../host/host";
import type { Place } from "../hosted/footprint";
import type { Lock } from "../hosted/lock";
import { readFolder, RecordedSite, type Found } from "../hosted/site";
import { read } from "./api";
import { LABELS, survey, type Cluster } from "./cluster";
import { directoryOf, newRecord, RECORD_FILE, type SwarmRecord } from "./record";

const RECORD = recordSchema({ salt: z.string(), approved: z.object({}) });

export interface Address {
  readonly manager: Host;
  readonly nodes: readonly Host[];
  readonly projectName: string;
  readonly directory?: string;
  /** The one that acts, as `project/stack`. It need not be the owner. */
  readonly pulumiStack: string;
}

/** One stack in a swarm, with its record on one manager. */
export class Site extends RecordedSite<SwarmRecord> {
  /** The manager's. It is known after the first survey. */
  nodeId = "";

  private constructor(
    found: Found<SwarmRecord>,
    readonly projectName: string,
    readonly nodes: readonly Host[],
    readonly layout: Layout,
    private readonly pulumiStack: string,
  ) {
    super(found, RECORD_FILE);
  }

  static async open(address: Address, urn: string, step: Step, lock?: Lock): Promise<Site> {
    const host = lock?.host ?? address.manager;
    const folder = directoryOf(address.projectName, address.directory);
    const { directory, home, texts, traces } = await readFolder(host, folder, [RECORD_FILE], step);
    const record = parseStored<SwarmRecord>(texts[0] ?? "", `${directory}/${RECORD_FILE} on ${host.name}`, RECORD);
    const stored = { record: record ?? newRecord(urn), isRecorded: record !== undefined, traces };
    const layout = new Layout(directory, home);
    return new Site(
      { host, lock, directory, ...stored },
      address.projectName,
      address.nodes,
      layout,
      address.pulumiStack,
    );
  }

  override get place(): Place {
    return { directory: this.directory, home: this.layout.home };
  }

  /** The labels by which any manager can tell whose a service is. */
  get marks(): { record: string; owner: string } {
    return { record: `${this.nodeId}:${this.directory}`, owner: this.pulumiStack };
  }

  async survey(step: Step): Promise<Cluster> {
    if (this.nodeId === "") {
      const [info] = (await read(this.host, ["/info"], step)) as [{ Swarm?: { NodeID?: string } }];
      this.nodeId = info.Swarm?.NodeID ?? "";
    }
    return survey(this.host, LABELS.stack, this.projectName, step);
  }
}
