// One run's view of the cache: what is there, and how to make what is not.
import { linkSync, mkdirSync, readlinkSync, renameSync, statSync, copyFileSync } from "node:fs";
import { randomUUID } from "node:crypto";
import { dirname, join, posix, relative } from "node:path";
import type { Step } from "../common/step";
import { suggestAmong } from "../common/suggest";
import { treeOf, type Tree } from "../host/tree";
import { ID_PATTERN, isDownload, parseHandle, type CacheId, type Handle } from "./handle";
import { followLinks } from "./links";
import { Store, type Cached, type Listing, type Workspace } from "./store";

/** Fills an entry that was found missing. */
export type Maker = (step: Step) => Promise<Cached>;

function partOf(tree: Tree, path: string): Tree {
  const links = new Set(tree.entries.filter(({ kind }) => kind === "link").map((entry) => entry.path));
  const top = followLinks(path, (at) => (links.has(at) ? readlinkSync(join(tree.root, at)) : undefined));
  if (top === "") return tree;
  const entries = tree.entries
    .filter((entry) => top !== undefined && (entry.path === top || entry.path.startsWith(`${top}/`)))
    .map((entry) => ({ ...entry, path: entry.path.slice((top ?? "").length + 1) }));
  if (entries.length > 0) return treeOf(join(tree.root, top ?? ""), entries);
  const choices = tree.entries.map((entry) => entry.path).filter((other) => other !== "");
  throw new Error(`${path} is not among its files. ${suggestAmong(path, choices.slice(0, 5000))}`);
}

export class Cache {
  readonly store: Store;
  private readonly makers = new Map<CacheId, Maker>();
  private readonly opened = new Map<CacheId, Promise<Cached>>();

  constructor(folder: string) {
    this.store = new Store(folder);
  }

  /** Says how to make an entry, should anything need it. */
  offer(id: CacheId, maker: Maker): void {
    this.makers.set(id, maker);
  }

  /** A maker that runs `make` once, however many runs want the entry at the same time. */
  once(id: CacheId, make: (workspace: Workspace, step: Step) => Promise<Listing>): Maker {
    const { store } = this;
    return (step) =>
      store.exclusively(
        id.replace("/", "-"),
        step,
        async (workspace) => (await store.find(id)) ?? store.commit(id, workspace, await make(workspace, step)),
      );
  }

  /** Checks the entry once a run, and makes it if it is missing or damaged. */
  open(id: CacheId, step: Step): Promise<Cached> {
    const findOrMake = async (): Promise<Cached> => {
      const cached = (await this.store.find(id)) ?? (await this.makers.get(id)?.(step));
      if (cached) return cached;
      throw new Error(`The cache lacks ${id}, and no resource of this run makes it. Add that one to --target.`);
    };
    const opening = this.opened.get(id) ?? findOrMake();
    this.opened.set(id, opening);
    return opening;
  }

  async treeOf(handle: Handle, step: Step): Promise<Tree> {
    const { tree } = await this.open(handle.id, step);
    return isDownload(handle) ? tree : partOf(tree, handle.path);
  }

  /** Where other tools find the files, once `reveal` has run. */
  pathOf(handle: Handle): string {
    return join(this.store.root, handle.id, isDownload(handle) ? "named" : "content", handle.path);
  }

  async reveal(handle: Handle, step: Step): Promise<void> {
    const { root } = await this.treeOf(handle, step);
    const path = this.pathOf(handle);
    if (!isDownload(handle) || statSync(path, { throwIfNoEntry: false })?.ino === statSync(root).ino) return;
    // Tools go by a file's name, and one content may have several.
    const draft = join(dirname(path), randomUUID());
    mkdirSync(dirname(path), { recursive: true });
    try {
      linkSync(root, draft);
    } catch {
      copyFileSync(root, draft);
    }
    renameSync(draft, path);
  }

  /** Takes a handle, or a path that `pathOf` gave. */
  handleOf(text: string): Handle | undefined {
    const inside = posix.isAbsolute(text) ? relative(this.store.root, text) : "";
    return (
      parseHandle(text) ?? parseHandle(inside.replace(new RegExp(`^(${ID_PATTERN})/(?:named|content)`), "berth:$1"))
    );
  }
}
