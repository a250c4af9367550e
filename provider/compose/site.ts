import { currentOf } from "../common/record";
import type { Step } from "../common/step";
import type { Host } from "../host/host";
import type { Place } from "../hosted/footprint";
import type { Lock } from "../hosted/lock";
import { RecordedSite, type Found } from "../hosted/site";
import { listContainers, type Container } from "./containers";
import { Layout } from "./layout";
import { withoutStandbys } from "./overlap";
import { completedOf, fingerprintOf, newRecord, readStored, type Ledger, type StackRecord } from "./record";

/** One Compose project on one host, with what is stored there. */
export class Site extends RecordedSite<StackRecord> {
  private constructor(
    found: Found<StackRecord>,
    readonly projectName: string,
    public layout: Layout,
    readonly ledger: Ledger,
  ) {
    super(found, "record.json");
    this.approveUndone();
  }

  static async open(
    machine: Host,
    projectName: string,
    wanted: string | undefined,
    owner: string,
    step: Step,
    lock?: Lock,
  ): Promise<Site> {
    const host = lock?.host ?? machine;
    const { layout, record, ledger, traces } = await readStored(host, projectName, wanted, step);
    const stored = { record: record ?? newRecord(owner), isRecorded: record !== undefined, traces };
    return new Site({ host, lock, directory: layout.directory, ...stored }, projectName, layout, ledger);
  }

  override get place(): Place {
    return { directory: this.directory, home: this.layout.home, adoptedDirectory: this.ledger.adoptedDirectory };
  }

  /** The containers with which the host has undone an upgrade are the current revision's, and need no second restart. */
  private approveUndone(): void {
    const { record } = this;
    const current = currentOf(record);
    if (!current) return;
    const completed = completedOf(record, current);
    for (const [id = "", service = ""] of this.undone?.printed.map((row) => row.split("/")) ?? []) {
      record.containers[id] ??= {
        fingerprint: fingerprintOf(current, service),
        completed: completed.includes(service),
      };
    }
  }

  async survey(step: Step): Promise<ReturnType<typeof withoutStandbys>> {
    return withoutStandbys(await listContainers(this.host, this.projectName, step), this.record);
  }

  async containers(step: Step): Promise<Container[]> {
    return (await this.survey(step)).containers;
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
