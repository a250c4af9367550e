// Unpacks the wanted part of an archive.
import { filterOf, unmatched } from "../cache/selection";
import type { Listing } from "../cache/store";
import { InputError, messageOf } from "../common/errors";
import type { Step } from "../common/step";
import { suggestAmong } from "../common/suggest";
import type { Filter } from "../host/tree";
import { membersOf } from "./archive";
import { Folder } from "./folder";
import { Budget, Refusal, type Member } from "./member";
import type { ExtractionSettings } from "./schema";

type Settings = Omit<ExtractionSettings, "archive" | "timeoutSeconds">;

function namesIn(path: string): string[] {
  const names = path.split("/").filter((name) => name !== "" && name !== ".");
  if (!path.startsWith("/") && !names.includes("..")) return names;
  throw new Refusal(`holds ${path}, which leads out of the folder. Do not trust this archive.`);
}

class Unpacking {
  readonly folder: Folder;
  /** Every path that is left after `strip`, taken or not. */
  readonly seen: string[] = [];
  readonly special: string[] = [];
  skippedSize = 0;
  private readonly filter: Filter;
  private readonly budget: Budget;
  /** By name in the archive: the path of each entry that was taken. */
  private readonly taken = new Map<string, string>();
  /** By the name of a file that was not taken: the hard links to it that were. */
  private readonly orphans = new Map<string, string[]>();
  private readonly folderModes = new Map<string, number>();

  constructor(
    private readonly file: string,
    target: string,
    private readonly settings: Settings,
    private readonly signal: AbortSignal,
  ) {
    this.folder = new Folder(target);
    this.filter = filterOf(settings);
    this.budget = new Budget(settings);
  }

  async run(): Promise<void> {
    for await (const member of membersOf(this.file, this.budget)) await this.take(member);
    if (this.orphans.size > 0) await this.adoptOrphans();
    for (const [path, mode] of this.folderModes) {
      if (this.folder.get(path)?.kind === "folder") this.folder.addFolder(path, mode);
    }
  }

  private async take(member: Member): Promise<void> {
    this.signal.throwIfAborted();
    const { kind, mode } = member;
    const names = namesIn(member.name);
    const path = names.slice(this.settings.strip).join("/");
    if (path !== "") this.seen.push(path);
    if (path !== "" && kind === "folder") this.folderModes.set(path, mode);
    if (path === "" || this.filter.excludes(path)) return void (this.skippedSize += member.size);
    if (kind === "special") return void this.special.push(path);
    if (kind === "folder") this.folder.addFolder(path, mode);
    else if (kind === "file") await this.folder.addFile(path, mode, member.bytes(), this.signal);
    else if (kind === "link") this.folder.addLink(path, member.target);
    else this.takeHardLink(path, namesIn(member.target).join("/"));
    this.taken.set(names.join("/"), path);
  }

  /** It becomes a copy, so it counts towards the limit. */
  private takeHardLink(path: string, target: string): void {
    const original = this.folder.get(this.taken.get(target) ?? "");
    if (!original || original.kind === "folder") {
      return void this.orphans.set(target, [...(this.orphans.get(target) ?? []), path]);
    }
    this.budget.spend(0, original.size);
    this.folder.addCopy(path, original);
  }

  /** Reads the archive once more, for the bytes that went by before they were known to be wanted. */
  private async adoptOrphans(): Promise<void> {
    for await (const member of membersOf(this.file, new Budget(this.settings))) {
      this.signal.throwIfAborted();
      const name = namesIn(member.name).join("/");
      const [first, ...others] = this.orphans.get(name) ?? [];
      if (first === undefined || member.kind !== "file") continue;
      this.orphans.delete(name);
      this.skippedSize -= member.size;
      await this.folder.addFile(first, member.mode, member.bytes(), this.signal);
      this.taken.set(name, first);
      for (const path of others) this.takeHardLink(path, name);
    }
    for (const [target, [path]] of this.orphans) {
      throw new Refusal(`holds ${path}, a hard link to ${target}, which is not a file in it. Exclude the link.`);
    }
  }
}

/** Says what is wrong with an archive, to follow its name. */
export function archiveFault(error: unknown): string {
  if (error instanceof Refusal) return error.message;
  if ((error as NodeJS.ErrnoException).syscall) return `cannot be unpacked here: ${messageOf(error)}.`;
  return `is damaged, or not a tar, tar.gz or zip file: ${messageOf(error).replace(/\.? Maybe .*/, "")}. Get it anew.`;
}

export async function extract(file: string, target: string, settings: Settings, step: Step): Promise<Listing> {
  const unpacking = new Unpacking(file, target, settings, step.signal);
  let entries;
  try {
    await unpacking.run();
    entries = unpacking.folder.finish(settings.allowOutsideLinks);
  } catch (error) {
    step.signal.throwIfAborted();
    throw InputError.at(["archive"], archiveFault(error));
  }
  const { seen, special, skippedSize } = unpacking;
  const tops = [...new Set(seen.map((path) => path.replace(/\/.*/s, "")))];
  const hint = (pattern = ""): string => `Patterns start at the top, after strip. ${suggestAmong(pattern, tops)}`;
  if (entries.length === 1) {
    throw seen.length === 0
      ? InputError.at(["strip"], "leaves nothing of the archive. Lower it, unless the archive is empty.")
      : InputError.at([settings.include ? "include" : "exclude"], `leaves nothing of the archive. ${hint()}`);
  }
  for (const key of ["include", "exclude"] as const) {
    for (const pattern of unmatched(settings[key] ?? [], seen)) {
      step.report.warn(`${key}: ${pattern} matches nothing in the archive. ${hint(pattern)}`);
    }
  }
  if (special.length > 0) step.report.warn(`Devices and pipes are left out: ${special.slice(0, 5).join(", ")}.`);
  return { entries, skippedSize };
}
