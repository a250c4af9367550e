import type { Step } from "../common/step";
import type { Host } from "../host/host";
import { listContainers, type Container } from "./containers";
import { Layout } from "./layout";
import { newRecord, readStored, type Ledger, type StackRecord } from "./record";

/** One Compose project on one host, with what is stored there. */
export class Site {
  private constructor(
    readonly host: Host,
    readonly projectName: string,
    public layout: Layout,
    public record: StackRecord,
    readonly ledger: Ledger,
    /** Whether the record is on the host yet. */
    public isRecorded: boolean,
  ) {}

  static async open(
    host: Host,
    projectName: string,
    directory: string | undefined,
    owner: string,
    step: Step,
  ): Promise<Site> {
    const { layout, record, ledger } = await readStored(host, projectName, directory, step);
    return new Site(host, projectName, layout, record ?? newRecord(owner), ledger, record !== undefined);
  }

  containers(step: Step): Promise<Container[]> {
    return listContainers(this.host, this.projectName, step);
  }

  /** Changes the record here only once the host has it, and is never cut short by a cancel. */
  async save(change: Partial<StackRecord>, step: Step): Promise<void> {
    const record = { ...this.record, ...change };
    await this.host.writeFile(this.layout.path("record.json"), JSON.stringify(record), step.deadline);
    this.record = record;
    this.isRecorded = true;
  }

  async saveLedger(change: Partial<Ledger>, step: Step): Promise<void> {
    await this.host.writeFile(
      this.layout.path("shipped.json"),
      JSON.stringify({ ...this.ledger, ...change }),
      step.deadline,
    );
    Object.assign(this.ledger, change);
    this.layout = new Layout(this.layout.directory, this.layout.home, { ...this.ledger });
  }
}
