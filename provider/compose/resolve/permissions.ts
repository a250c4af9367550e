// Checks `permissions` against what the services mount.
import { posix } from "node:path";
import { InputError, type Fault } from "../../common/errors";
import { filterValues } from "../../common/json";
import type { Reporter } from "../../common/step";
import { suggest } from "../../common/suggest";
import { hasUnknown } from "../../common/unknown";
import { liesIn, warnOfWidening, type Permissions } from "../../docker/permission-schema";
import type { Tree } from "../../host/tree";
import { relativePathsOf, type Model } from "../model";
import type { Project } from "./canonical";
import { relativeTo } from "./paths";

interface Scanned {
  readonly directory: string;
  readonly dataPaths: readonly string[];
  readonly mounts: Record<string, Tree>;
  /** The services whose profile is off. What they mount is not known. */
  readonly dormant: readonly string[];
}

/** Why a path in a folder that Berth sends can have no permissions. */
function faultInTree(path: string, { mounts, dataPaths }: Scanned): string | undefined {
  const [root, tree] = Object.entries(mounts).find(([each]) => liesIn(each, path)) ?? [];
  if (root === undefined || !tree || dataPaths.some((data) => liesIn(data, path))) return undefined;
  const kind = tree.entries.find((entry) => entry.path === posix.relative(root, path))?.kind;
  if (kind === "link") return "is a link, which has no owner or mode of its own. Name what it leads to.";
  return kind ? undefined : `does not exist in ${root}. Create it, or list it in dataPaths if it lives on the host.`;
}

/** Gives them by the paths that the model has. */
export function resolvePermissions(
  given: Permissions = {},
  project: Project,
  scanned: Scanned,
  report: Reporter,
): Model["permissions"] {
  const { directory } = scanned;
  const mounted = [
    ...new Set(
      Object.values(project.services).flatMap((each) => relativePathsOf(project, each).map(({ path }) => path)),
    ),
  ];
  const faults: Fault[] = [];
  const resolved: Permissions = {};
  for (const [written, { owner, mode }] of Object.entries(given)) {
    const fault = (reason: string): void => void faults.push({ path: ["permissions", written], reason });
    const path = relativeTo(directory, posix.resolve(directory, written));
    const inTree = mounted.includes(path) ? undefined : faultInTree(path, scanned);
    if (/^[/~]/.test(written)) fault('is not a relative path. Name the source of a mount, like "./data".');
    else if (path in resolved) fault(`names ${path} a second time. Keep one.`);
    else if (inTree !== undefined) fault(inTree);
    else if (hasUnknown(mounted) || mounted.some((mount) => liesIn(mount, path))) resolved[path] = { owner, mode };
    else if (scanned.dormant.length === 0) fault(`is not mounted by any service. ${suggest(path, mounted)}`);
    else report.warn(`permissions: no running service mounts ${written}. ${suggest(path, mounted)}`);
  }
  if (faults.length > 0) throw new InputError(faults);
  return Object.keys(resolved).length > 0 ? resolved : undefined;
}

/** Compose's own warnings are not shown, as it runs quietly. */
export function warnOfIgnoredGrants(project: Project, report: Reporter): void {
  const remedies = { secrets: "Give its content in `secrets`.", configs: "State them in `permissions`." };
  for (const [name, service] of Object.entries(project.services)) {
    for (const kind of ["secrets", "configs"] as const) {
      for (const { source, uid, gid, mode } of service[kind] ?? []) {
        if (project[kind][source]?.file === undefined || (uid ?? gid ?? mode) === undefined) continue;
        report.warn(
          `services.${name}.${kind}: Compose ignores the uid, gid and mode of ${source}, which comes from a file. ${remedies[kind]}`,
        );
      }
    }
  }
}

/** Swarm has no `permissions`, and does apply those of a config. */
export function warnOfWideningInSwarm({ configs }: Project, mounts: Record<string, Tree>, report: Reporter): void {
  const bound = filterValues(mounts, (_, path) => !Object.values(configs).some(({ file }) => file === path));
  warnOfWidening(bound, {}, report, () => "Give a private file in secrets, with uid, gid and mode.");
}
