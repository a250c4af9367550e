// Checks `permissions` against what the services mount.
import { posix } from "node:path";
import { InputError, type Fault } from "../../common/errors";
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
}

/** Why a path in a folder that Berth sends can have no permissions. */
function faultInTree(path: string, { mounts, dataPaths }: Scanned): string | undefined {
  const [root, tree] = Object.entries(mounts).find(([each]) => liesIn(each, path)) ?? [];
  if (root === undefined || !tree || dataPaths.some((data) => liesIn(data, path))) return undefined;
  const kind = tree.entries.find((entry) => entry.path === posix.relative(root, path))?.kind;
  if (kind === "link") return "is a link, which has no owner or mode of its own. Name what it leads to.";
  return kind ? undefined : `does not exist in ${root}. Create it, or list it in dataPaths if it lives on the host.`;
}

/** Gives them by the paths that the model has. One that only a dormant profile mounts is no fault, so it is a warning. */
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
    else report.warn(`permissions: no running service mounts ${written}. ${suggest(path, mounted)}`);
  }
  if (faults.length > 0) throw new InputError(faults);
  return Object.keys(resolved).length > 0 ? resolved : undefined;
}

/** Where a container gets a file with another owner or mode than the user would think. */
export function warnOfAccess(project: Project, mounts: Record<string, Tree>, report: Reporter): void {
  warnOfWidening(mounts, project.permissions, report);
  for (const [name, { configs = [] }] of Object.entries(project.services)) {
    for (const { source, uid, gid, mode } of configs) {
      const { file } = project.configs[source] ?? {};
      if (file === undefined || (uid ?? gid ?? mode) === undefined || project.permissions?.[file]) continue;
      report.warn(
        `services.${name}.configs: Compose ignores the uid, gid and mode of ${source}, as it is a file. State them in permissions.`,
      );
    }
  }
}
