import { parseStored } from "../common/record";
import type { Step } from "../common/step";
import { Layout } from "../compose";
import type { Host } from "../host/host";
import { sh } from "../host/script";
import type { Lock } from "../hosted/lock";
import { RecordedSite, type Found } from "../hosted/site";
import { parseTraces, printTraces } from "../hosted/warden";
import { read } from "./api";
import { LABELS, survey, type Cluster } from "./cluster";
import { directoryOf, newRecord, RECORD_FILE, type SwarmRecord } from "./record";

export interface Address {
  readonly manager: Host;
  readonly nodes: readonly Host[];
  readonly projectName: string;
  readonly directory?: string;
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
    /** The resource that acts, which need not be the owner. */
    private readonly urn: string,
  ) {
    super(found, RECORD_FILE);
  }

  static async open(address: Address, urn: string, step: Step, lock?: Lock): Promise<Site> {
    const host = lock?.host ?? address.manager;
    const script = sh`
      directory=${directoryOf(address.projectName, address.directory)}
      printf '%s\\0%s\\0' "$directory" "$HOME"
      if [ -e "$directory"/${RECORD_FILE} ] || { [ -d "$directory" ] && [ ! -x "$directory" ]; }; then cat "$directory"/${RECORD_FILE}; fi
      printf '\\0'; ${printTraces(sh`"$directory"`)}`;
    const [directory = "", home = "", json = "", traces = ""] = (
      await host.run("read the stack's record", script, step)
    ).split("\0");
    const record = parseStored<SwarmRecord>(json, `${directory}/${RECORD_FILE} on ${host.name}`);
    const stored = { record: record ?? newRecord(urn), isRecorded: record !== undefined, traces: parseTraces(traces) };
    const layout = new Layout(directory, home);
    return new Site({ host, lock, directory, ...stored }, address.projectName, address.nodes, layout, urn);
  }

  /** The labels by which any manager can tell whose a service is. */
  get marks(): { record: string; owner: string } {
    const [stack, project] = this.urn.replace(/^urn:pulumi:/, "").split("::");
    return { record: `${this.nodeId}:${this.directory}`, owner: `${project}/${stack}` };
  }

  async survey(step: Step): Promise<Cluster> {
    if (this.nodeId === "") {
      const [info] = (await read(this.host, ["/info"], step)) as [{ Swarm?: { NodeID?: string } }];
      this.nodeId = info.Swarm?.NodeID ?? "";
    }
    return survey(this.host, LABELS.stack, this.projectName, step);
  }
}
