// Decides who owns a stack's relative mounts, and gives the scripts that make it so.
import { posix } from "node:path";
import { InputError } from "../common/errors";
import { asList } from "../common/json";
import { revisionsOf } from "../common/record";
import type { Step } from "../common/step";
import { asRoot } from "../docker/as-root";
import { liesIn, overlaps } from "../docker/permission-schema";
import { changesMode, changesOwner, dropFormer, notesOf, PATH_FUNCTIONS, setRules } from "../docker/permissions";
import type { Place, Rule, Rules } from "../docker/permissions";
import { lookUpUsers, noSuchOwner, uidOf, warnIfShutOut, type User } from "../docker/users";
import { sequence, sh, type Script } from "../host/script";
import { idsOf, type Container } from "./containers";
import { contains } from "./layout";
import { relativePathsOf, type Model, type Service } from "./model";
import { isDeferred, type Mounted } from "./placement";
import { fingerprintOf, type Revision } from "./record";
import type { Site } from "./site";

/** A service's mount of a relative path. */
interface Use extends User {
  readonly name: string;
  readonly path: string;
  readonly writable: boolean;
  /** As root, it could read and write anyone's files. */
  readonly isCapable: boolean;
}

function isCapable({ cap_drop, cap_add, privileged }: Service): boolean {
  const names = (list: unknown): boolean =>
    asList(list).some((name) => /^(ALL|(CAP_)?DAC_OVERRIDE)$/i.test(String(name)));
  return privileged === true || !names(cap_drop) || names(cap_add);
}

function anyOf(tests: readonly Script[]): Script {
  return tests.reduce((all, test) => sh`${all} || ${test}`, sh`false`);
}

/** The owners and modes that one model wants, for its mounts as they were found on the host. */
export class Access {
  private readonly uses: Use[];
  private idsOf: (user: User) => string | undefined = () => undefined;

  private constructor(
    private readonly site: Site,
    private readonly model: Model,
    private readonly revision: Revision | undefined,
    private readonly mounted: readonly Mounted[],
  ) {
    this.uses = Object.entries(model.services).flatMap(([name, service]) => {
      const image = revision?.images[name];
      const user = typeof service.user === "string" ? service.user : undefined;
      return image === undefined
        ? []
        : relativePathsOf(model, service).map((use) => ({ ...use, name, image, user, isCapable: isCapable(service) }));
    });
  }

  /** Asks the host only for the users that matter. `revision` has the images, and may have other files than `model`. */
  static async of(
    site: Site,
    model: Model,
    revision: Revision | undefined,
    mounted: readonly Mounted[],
    step: Step,
  ): Promise<Access> {
    const access = new Access(site, model, revision, mounted);
    const stated = Object.entries(model.permissions ?? {}).flatMap(([path, { owner }]) =>
      access.usersOf(path).flatMap((use) => [use, { image: use.image, user: owner }]),
    );
    const writers = access.uses.filter((use) => use.writable && access.isNew(use.path));
    access.idsOf = await lookUpUsers(site.host, [...stated, ...writers], step);
    return access;
  }

  private mountAt(path: string): Mounted | undefined {
    return this.mounted.find((mount) => mount.path === this.site.layout.hostPath(path));
  }

  /** It holds nothing yet that anyone could lose access to. */
  private isNew(path: string): boolean {
    const mount = this.mountAt(path);
    return mount !== undefined && !mount.isDeferred && (!mount.exists || mount.found?.isUnused === true);
  }

  private usersOf(path: string): Use[] {
    return this.uses.filter((use) => liesIn(use.path, path));
  }

  /** The ids of a service to which owners and modes make a difference. */
  private limitedIdsOf(use: Use): string | undefined {
    const ids = this.idsOf(use);
    return ids !== undefined && (uidOf(ids) !== 0 || !use.isCapable) ? ids : undefined;
  }

  private firstLimited(uses: readonly Use[]): string | undefined {
    return uses.map((use) => this.limitedIdsOf(use)).find(Boolean);
  }

  private placeOf(relative: string, { services, ...model } = this.model): Place {
    const path = this.site.layout.hostPath(relative);
    const [root = path] = Object.values(services)
      .flatMap((service) => relativePathsOf(model, service))
      .map((use) => this.site.layout.hostPath(use.path))
      .filter((mount) => contains(mount, path))
      .sort((a, b) => a.length - b.length);
    return { path, root };
  }

  private isWritable(path: string): boolean {
    return this.uses.some((use) => use.writable && overlaps(use.path, path));
  }

  /** Whatever is not a sent file may be a folder that is in use. */
  private isDataFolder(relative: string): boolean {
    const path = this.site.layout.hostPath(relative);
    const isFile = this.mounted.some((mount) =>
      mount.content?.entries.some((entry) => entry.kind !== "folder" && posix.join(mount.path, entry.path) === path),
    );
    return !isFile && this.isWritable(relative);
  }

  /** A mode alone would shut out a service that is not root, so that service gets what Berth sends it. */
  private ownerOf(path: string): string | undefined {
    const { owner } = this.model.permissions?.[path] ?? {};
    const users = this.usersOf(path);
    if (owner !== undefined) return users.map(({ image }) => this.idsOf({ image, user: owner })).find(Boolean);
    const isSent = Object.keys(this.model.mounts).some((mount) => liesIn(mount, path));
    return isSent && !this.isDataFolder(path) && !this.hasOwner(path) ? this.firstLimited(users) : undefined;
  }

  private hasOwner(path: string): boolean {
    return Object.entries(this.model.permissions ?? {}).some(([outer, { owner }]) => owner && liesIn(outer, path));
  }

  /** The new writable mounts, each with the user who gets it, the outermost first. */
  private get newcomers(): (Place & { readonly owner: string })[] {
    const paths = [...new Set(this.uses.filter(({ writable }) => writable).map(({ path }) => path))];
    return paths
      .filter((path) => this.isNew(path) && !this.hasOwner(path))
      .flatMap((path) => {
        const owner = this.firstLimited(this.uses.filter((use) => use.writable && use.path === path));
        return owner === undefined || owner === this.mountAt(path)?.found?.owner
          ? []
          : { ...this.placeOf(path), owner };
      })
      .sort((a, b) => a.path.length - b.path.length);
  }

  /** Prints "unowned" if it fails: nothing was asked for, so that is no reason to fail a release. */
  giveNewMounts(): Script | undefined {
    const { newcomers } = this;
    if (newcomers.length === 0) return undefined;
    const work = newcomers.map(
      ({ path, root, owner }) =>
        sh`path=${path} root=${root}; if is_inside && { [ "$path" = "$root" ] || [ ! -L "$path" ]; }; then give ${owner} "$path" || exit; fi`,
    );
    return sh`${asRoot(sh`${newcomers.map(({ root }) => root)}`, sequence([PATH_FUNCTIONS, ...work]))} || echo unowned`;
  }

  /** The paths that other revisions have permissions for. */
  private formerIn(others: readonly Model[], isReturn: boolean): Rules["former"] {
    const former = others.flatMap((other) =>
      Object.keys(other.permissions ?? {}).map((path) => ({
        ...this.placeOf(path, other),
        stays: !isReturn && (this.isWritable(path) || this.usersOf(path).length === 0),
      })),
    );
    return [...new Map(former.map((each) => [each.path, each])).values()];
  }

  /**
   * Applies the stated permissions. `running` are the project's containers: those that are on their way out stop before
   * their folder gets another owner. `from` is a model that the record does not have yet.
   */
  applyStated(isRollback: boolean, running: readonly Container[], from?: Model): Script | undefined {
    const { site, revision } = this;
    const { directory } = site.layout;
    const fingerprintIn = ({ Id }: Container): string | undefined => site.record.containers[Id]?.fingerprint;
    const isOutgoing = (each: Container): boolean =>
      revision !== undefined && fingerprintIn(each) !== fingerprintOf(revision, each.service);
    const writersIn = ({ path }: Place): Container[] =>
      running.filter(({ Mounts }) =>
        Mounts.some(({ Source, RW }) => RW && (contains(Source, path) || contains(path, Source))),
      );
    const rules = Object.entries(this.model.permissions ?? {}).map(([path, { mode }]): Rule => {
      const place = this.placeOf(path);
      // One that this release has started is not approved yet, and may have chosen an owner of its own.
      const isLeft = writersIn(place).every((each) => isOutgoing(each) && fingerprintIn(each) !== undefined);
      const isIdle = !this.isDataFolder(path) || this.isNew(path) || (from === undefined && isLeft);
      return { ...place, owner: this.ownerOf(path), mode, isIdle };
    });
    const others = [...revisionsOf(site.record).map(({ model }) => model), ...(from ? [from] : [])];
    const former = this.formerIn(others, isRollback || revision?.returned !== undefined);
    const isDue = ({ path }: Place): boolean => !isDeferred(this.mounted, path);
    const all = { directory, rules: rules.filter(isDue), former: former.filter(isDue) };
    const places = [...new Map([...all.former, ...all.rules].map((place) => [place.path, place])).values()];
    if (places.length === 0) return undefined;

    const stops = places.flatMap((place) => {
      const outgoing = idsOf(writersIn(place).filter(isOutgoing));
      const owner = "stays" in place ? undefined : place.owner;
      const isKept = owner === undefined && all.former.some(({ path, stays }) => path === place.path && stays);
      if (outgoing.length === 0 || isKept) return [];
      return sh`
        if [ -d ${place.path} ] && ${changesOwner(all, place)} && { look ${place.path}; [ "$owner" != ${owner ?? ""} ]; }; then
          docker stop ${outgoing} >/dev/null
        fi`;
    });
    const owners = anyOf(places.map((place) => changesOwner(all, place)));
    const needsRoot = anyOf([owners, ...places.map(({ path }) => sh`[ ! -O ${path} ]`)]);
    return sh`${PATH_FUNCTIONS}
      if ${owners} || ${anyOf(places.map((place) => changesMode(all, place)))}; then
        ${sequence(stops)}
        mkdir -p ${notesOf(directory)}
        ${asRoot(sh`${[notesOf(directory), ...places.map(({ root }) => root)]}`, sequence([dropFormer(all), setRules(directory, all.rules)]), needsRoot)}
      fi`;
  }

  /** For a copy that only Berth has written to. */
  applyToCopy(path: string, copy: string): Script | undefined {
    const stated = Object.entries(this.model.permissions ?? {})
      .filter(([inner]) => liesIn(path, inner))
      .sort(([a], [b]) => a.length - b.length)
      .map(([inner, { mode }]) => ({
        at: posix.join(copy, posix.relative(path, inner)),
        owner: this.ownerOf(inner),
        mode,
      }));
    const owners = [{ at: copy, owner: this.givenOwnerOf(path) }, ...stated].flatMap(({ at, owner }) =>
      owner === undefined ? [] : sh`[ ! -e ${at} ] || give ${owner} ${at}`,
    );
    const modes = stated.flatMap(({ at, mode }) =>
      mode === undefined ? [] : sh`[ ! -e ${at} ] || chmod ${`00${mode}`} ${at}`,
    );
    if (owners.length + modes.length === 0) return undefined;
    return asRoot(sh`${copy}`, sequence([PATH_FUNCTIONS, ...owners, ...modes]), owners.length > 0 ? sh`:` : sh`false`);
  }

  get hasOwners(): boolean {
    return Object.keys(this.model.permissions ?? {}).some((path) => this.ownerOf(path) !== undefined);
  }

  /** Refuses an owner that no image knows, and warns of a service that will be shut out. */
  async check(step: Step): Promise<void> {
    const stated = Object.entries(this.model.permissions ?? {}).filter(([path]) => this.usersOf(path).length > 0);
    const unknown = stated.filter(([path, { owner }]) => owner !== undefined && this.ownerOf(path) === undefined);
    if (unknown.length > 0) {
      throw new InputError(
        unknown.map(([path, { owner = "" }]) => ({ path: ["permissions", path, "owner"], reason: noSuchOwner(owner) })),
      );
    }
    const inData = this.uses.filter(({ path, writable }) => writable && !this.model.mounts[path]);
    const known = this.idsOf;
    const further = await lookUpUsers(this.site.host, inData, step);
    this.idsOf = (user) => known(user) ?? further(user);
    const warn = (use: Use, need: "read" | "write to", path: string): void => {
      const [ids, { owner, mode }] = [this.limitedIdsOf(use), this.outlookOf(path)];
      if (ids && owner) warnIfShutOut({ name: use.name, ids }, need, { path, owner, mode }, step.report);
    };
    for (const use of inData) warn(use, "write to", use.path);
    for (const [path] of stated) for (const use of this.usersOf(path)) warn(use, "read", path);
  }

  /** The owner that Berth gives a path, if it gives one. */
  private givenOwnerOf(path: string): string | undefined {
    const stated = Object.keys(this.model.permissions ?? {})
      .filter((outer) => liesIn(outer, path))
      .sort((a, b) => b.length - a.length)
      .map((outer) => this.ownerOf(outer));
    return (
      stated.find(Boolean) ??
      this.newcomers.findLast((each) => contains(each.path, this.site.layout.hostPath(path)))?.owner
    );
  }

  /** The owner and mode that a path will have, as far as they are known. */
  private outlookOf(path: string): { owner?: string; mode: number } {
    const { found } = this.mountAt(path) ?? {};
    const mode = this.model.permissions?.[path]?.mode;
    return {
      owner: this.givenOwnerOf(path) ?? found?.owner,
      mode: mode === undefined ? (found?.mode ?? 0o755) : parseInt(mode, 8),
    };
  }
}
