import { posix } from "node:path";
import { isRelative } from "./model";

/** Whether the absolute path `inner` is `outer`, or lies below it. */
export function contains(outer: string, inner: string): boolean {
  return inner === outer || inner.startsWith(outer.endsWith("/") ? outer : `${outer}/`);
}

/** Where a stack's things are on its host. docs/storage.md describes each. */
export class Layout {
  constructor(
    readonly directory: string,
    readonly home: string,
    /** An adopted project's own folder, where its relative mounts stay, or else the data folder that the program names. */
    private readonly places: { readonly adoptedDirectory?: string; readonly dataDirectory?: string } = {},
  ) {}

  path(
    name:
      | "record.json"
      | "shipped.json"
      | "compose.yaml"
      | "secrets.sh"
      | "secrets"
      | "store"
      | "displaced"
      | "boot.sh"
      | "boot.log"
      | "boot.starts",
  ): string {
    return `${this.directory}/${name}`;
  }

  get filesDirectory(): string {
    return this.places.adoptedDirectory ?? this.places.dataDirectory ?? `${this.directory}/data`;
  }

  /** The place of a path in the model. `../x` must not leave the stack's folder, so it becomes `data-up1/x`. */
  hostPath(path: string): string {
    if (/^~(\/|$)/.test(path)) return this.home + path.slice(1);
    if (!isRelative(path)) return path;
    const parts = path.split("/");
    const up = this.places.adoptedDirectory ? 0 : parts.filter((part) => part === "..").length;
    return posix.resolve(up > 0 ? `${this.filesDirectory}-up${up}` : this.filesDirectory, ...parts.slice(up));
  }
}
