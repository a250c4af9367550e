// Decides how the files of a revision get into the folders that containers mount, and may write to.
import { posix } from "node:path";
import { compareText, same } from "../common/json";
import type { Entry } from "../host/tree";
import { contains } from "./layout";

/** A mounted path on the host. All paths here are absolute. */
export interface Mounted {
  readonly path: string;
  readonly writable: boolean;
  readonly exists: boolean;
  /** It stays as it is for now, but for the mounts inside it. */
  readonly isDeferred?: boolean;
  /** Its owner as `uid:gid`, its mode, and whether it is an empty folder that no one has been given. */
  readonly found?: { readonly owner: string; readonly mode: number; readonly isUnused: boolean };
  /** The revision's content for it, and where the host keeps a pristine copy. */
  readonly content?: { readonly stored: string; readonly entries: readonly Pick<Entry, "path" | "kind" | "hash">[] };
}

export interface Situation {
  readonly mounted: readonly Mounted[];
  readonly dataPaths: readonly string[];
  /** The versions, as `kind:hash`, that Berth may have put at each path. */
  readonly shipped: Readonly<Record<string, string[]>>;
  readonly isRollback: boolean;
}

export interface Change {
  readonly path: string;
  /** The outermost mount that holds the path. */
  readonly root: string;
  /** A file with one of these hashes is Berth's own to replace or remove. */
  readonly ours: readonly string[];
  /** Without it, the path is to be removed. */
  readonly wanted?: { readonly stored: string; readonly kind: Entry["kind"]; readonly hash: string };
  /** No container can write here, so a file that is not ours is set aside and replaced. */
  readonly isReadOnly: boolean;
}

export interface Placement {
  /** Mounts that are not on the host yet, to be copied whole. */
  readonly copies: readonly { readonly path: string; readonly stored: string }[];
  /** Removals first, the deepest first. */
  readonly changes: readonly Change[];
  /** The ledger to store before the changes, which is true wherever they stop; and the one to store after. */
  readonly during: Record<string, string[]>;
  after(keptPaths: readonly string[]): Record<string, string[]>;
}

/** The innermost mount around a path decides. */
export function isDeferred(mounted: readonly Mounted[], path: string): boolean {
  const around = mounted.filter((mount) => contains(mount.path, path));
  return around.sort((a, b) => b.path.length - a.path.length)[0]?.isDeferred === true;
}

export function planPlacement({ mounted, dataPaths, shipped: recorded, isRollback }: Situation): Placement {
  const outermostFirst = mounted.toSorted((a, b) => a.path.length - b.path.length);
  const around = (path: string): Mounted[] => outermostFirst.filter((mount) => contains(mount.path, path));
  const copies = outermostFirst.flatMap(({ path, exists, content }) =>
    content && !exists && !isDeferred(mounted, path) && around(path)[0]?.path === path
      ? [{ path, stored: content.stored }]
      : [],
  );
  const wanted = new Map<string, NonNullable<Change["wanted"]>>();
  const copied = new Set<string>();
  for (const { path, content } of outermostFirst) {
    for (const { path: inner, kind, hash } of content?.entries ?? []) {
      wanted.set(posix.join(path, inner), { stored: posix.join(content?.stored ?? "", inner), kind, hash });
      if (copies.some((copy) => copy.path === path)) copied.add(posix.join(path, inner));
    }
  }

  // Content that is missing from a whole writable mount is a checkout without it, more likely than a wish to empty it.
  const becameData = (path: string): boolean =>
    !isRollback &&
    !wanted.has(path) &&
    around(path).some(({ writable }) => writable) &&
    !around(path).some(({ content }) => content);
  const isForgotten = (path: string): boolean =>
    around(path).some(({ exists }) => !exists) || dataPaths.some((data) => contains(data, path)) || becameData(path);
  const shipped = new Map(Object.entries(recorded).filter(([path]) => !isForgotten(path)));

  const versionsAt = (path: string): string[] => {
    const file = wanted.get(path);
    return file ? [`${file.kind}:${file.hash}`] : [];
  };
  const change = (path: string): Change => ({
    path,
    root: around(path)[0]?.path ?? path,
    ours: (shipped.get(path) ?? []).map((version) => version.replace(/^.*:/, "")).filter((hash) => hash !== ""),
    wanted: wanted.get(path),
    isReadOnly: !around(path).some(({ writable }) => writable),
  });
  const removals = [...shipped.keys()]
    .filter((path) => !wanted.has(path) && around(path).length > 0 && !isDeferred(mounted, path))
    .sort(compareText)
    .reverse();
  const additions = [...wanted.keys()]
    .filter((path) => !same(shipped.get(path), versionsAt(path)) && !isDeferred(mounted, path))
    .sort(compareText);

  const ledger = (versions: (path: string) => string[]): Record<string, string[]> => {
    const entries = new Map([
      ...shipped,
      ...[...removals, ...additions].map((path): [string, string[]] => [path, versions(path)]),
    ]);
    return Object.fromEntries([...entries].filter(([, each]) => each.length > 0));
  };
  return {
    copies,
    changes: [...removals, ...additions.filter((path) => !copied.has(path))].map(change),
    // The empty version marks the change as unfinished, even for a path that had no version before.
    during: ledger((path) => [...new Set([...(shipped.get(path) ?? []), ...versionsAt(path), ""])]),
    after: (kept) =>
      ledger((path) => (kept.includes(path) && wanted.has(path) ? (shipped.get(path) ?? []) : versionsAt(path))),
  };
}
