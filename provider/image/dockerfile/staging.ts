// The build context of a typed Dockerfile: what it copies, and nothing else.

import { existsSync } from "node:fs";
import { join } from "node:path";
import type { Selection } from "../../cache/selection";
import { readSource, type Place, type Source } from "../../cache/source";
import { InputError } from "../../common/errors";
import { splitAtWildcard } from "../../common/glob";
import { digestOf, type Path } from "../../common/json";
import { all } from "../../common/parallel";
import { onDisk } from "../../common/project";
import type { Step } from "../../common/step";
import { hasUnknown, UNKNOWN } from "../../common/unknown";
import type { ArchiveContents } from "../../host/archive";
import { readFilter } from "../context";
import { withoutWildcards } from "./quote";

type Item = Pick<Source, "digest"> & { open(step: Step): Promise<ArchiveContents[string]> };

export class Staging {
  private readonly items = new Map<string, Item>();

  constructor(private readonly place: Place) {}

  /** Copying a file into a folder keeps its name, so only a second one of that name gets a folder above it. */
  private put(name: string, item: Item): string {
    for (let copy = 1; ; copy++) {
      const path = copy === 1 ? name : `${copy}/${name}`;
      if (this.items.get(path)?.digest === item.digest) return path;
      const isInTheWay = (other: string): boolean =>
        `${path}/`.toLowerCase().startsWith(`${other}/`.toLowerCase()) || other.startsWith(`${path}/`);
      if ([...this.items.keys()].some(isInTheWay) || (copy === 1 && name === ".dockerignore")) continue;
      this.items.set(path, item);
      return path;
    }
  }

  private read(written: string, path: Path, selection?: Selection): Promise<Source> {
    const origin = { path, base: this.place.base };
    return readSource(written, path, this.place, selection, (folder) =>
      readFilter([join(folder, ".dockerignore")], origin),
    );
  }

  /** Gives the source for a COPY or ADD. */
  async copy(written: string, path: Path, selection: Selection): Promise<string> {
    const isLiteral = this.place.cache.handleOf(written) ?? existsSync(onDisk(written, this.place.base));
    const wildcard = isLiteral ? undefined : splitAtWildcard(written);
    if (!wildcard) {
      const source = await this.read(written, path, selection);
      return withoutWildcards(this.put(source.name ?? "files", source));
    }
    if (/\*\*|\{/.test(wildcard.pattern) || selection.include) {
      throw InputError.at(path, `${written} is more than COPY can match. Copy the folder, with include.`);
    }
    const source = await this.read(wildcard.folder, path, { ...selection, include: [wildcard.pattern] });
    const depth = wildcard.pattern.split("/").length;
    const link = source.tree?.entries.find((entry) => entry.kind === "link" && entry.path.split("/").length === depth);
    if (link) {
      throw InputError.at(
        path,
        `${written} matches the link ${link.path}. Copy that by its name, or the folder with include.`,
      );
    }
    return `${withoutWildcards(this.put(source.name ?? "files", source))}/${wildcard.pattern}`;
  }

  async mount(written: string, path: Path): Promise<string> {
    return this.put("mounted", await this.read(written, path));
  }

  file(text: string, mode: number): string {
    const digest = hasUnknown(text) ? UNKNOWN : digestOf([text, mode]);
    return this.put("written", { digest, open: () => Promise.resolve({ text, mode }) });
  }

  /** By path in the context. */
  get digests(): Record<string, string> {
    return Object.fromEntries([...this.items].map(([path, { digest }]) => [path, digest]));
  }

  async open(folder: string, step: Step): Promise<ArchiveContents> {
    return Object.fromEntries(
      await all(this.items, async ([path, item]) => [`${folder}/${path}`, await item.open(step)] as const),
    );
  }
}
