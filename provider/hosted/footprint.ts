// What a deployment takes up on its host, in the same terms for every kind.

export type Kind = "compose" | "swarm" | "container" | "target";

/** What only the host can tell of a deployment's paths. */
export interface Place {
  readonly directory: string;
  readonly home: string;
  readonly adoptedDirectory?: string;
}

/** One mount of one service. */
export interface Storage {
  readonly type: "volume" | "path";
  /** The volume's name, or the path on the host. */
  readonly location: string;
  readonly service: string;
  readonly target: string;
  /** As the program writes it. A volume that it does not name has none. */
  readonly source?: string;
  readonly isWritable: boolean;
  /** `removeDataOnDestroy` deletes it. */
  readonly isOwn: boolean;
}

export interface Footprint {
  readonly kind: Kind;
  readonly name: string;
  readonly directory: string;
  readonly dataDirectory?: string;
  /** Its unit, and the property that names it. */
  readonly unit?: { readonly name: string; readonly property: string };
  readonly storage: readonly Storage[];
}

const NOUNS = { compose: "project", swarm: "stack", container: "container", target: "target" };

/** Like `project shop`. */
export function subjectOf({ kind, name }: Pick<Footprint, "kind" | "name">): string {
  return `${NOUNS[kind]} ${name}`;
}

export function hasProject({ kind }: Pick<Footprint, "kind">): boolean {
  return kind === "compose" || kind === "swarm";
}

export function nameKeyOf(footprint: Pick<Footprint, "kind">): string {
  return hasProject(footprint) ? "projectName" : "name";
}

export function isSameKindAndName(a: Pick<Footprint, "kind" | "name">, b: Pick<Footprint, "kind" | "name">): boolean {
  return a.kind === b.kind && a.name === b.name;
}

/** Its own folder, and its relative mounts. Those of an adopted project lie elsewhere, and `.` may be a whole home folder. */
export function ownPathsOf({ directory, storage }: Footprint): string[] {
  const own = storage.filter(({ type, isOwn, source = "" }) => type === "path" && (isOwn || /^\.\/./.test(source)));
  return [directory, ...own.map(({ location }) => location)];
}
