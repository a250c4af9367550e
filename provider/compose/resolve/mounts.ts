import { existsSync } from "node:fs";
import { posix } from "node:path";
import { gatherFaults, InputError, messageOf } from "../../common/errors";
import type { Reporter } from "../../common/step";
import { hasUnknown } from "../../common/unknown";
import { scanTree, type Tree } from "../../host/tree";
import { contains } from "../layout";
import { relativePathsOf, type PathUse } from "../model";
import type { Project } from "./canonical";

/** These change with every commit and every deployment. */
const NEVER_SENT = [".git", ".pulumi"];

/** Any other dot may be a folder's, as in `data.ms` or `example.com`. */
const FILE_EXTENSIONS = [
  ...["cfg", "cnf", "conf", "config", "env", "hcl", "ini", "json", "jsonc", "properties", "template", "toml", "xml"],
  ...["yaml", "yml", "cer", "crt", "jks", "key", "keytab", "p12", "pem", "pfx", "pub", "csv", "html", "log", "sql"],
  ...["sqlite", "sqlite3", "txt", "vcl", "jar", "js", "lua", "php", "py", "rb", "sh", "war"],
];

function looksLikeFile(path: string): boolean {
  return FILE_EXTENSIONS.includes(posix.extname(path).slice(1).toLowerCase());
}

/** `conf.d` is a folder, and a leading dot only hides a name. */
function hasExtension(path: string): boolean {
  return /^\.[a-z][a-z0-9]*$/i.test(posix.extname(path)) && posix.extname(path) !== ".d";
}

/** Reads each relative path that the services mount. One that is missing or empty is a data folder on the host. */
export async function scanMounts(
  project: Project,
  directory: string,
  dataPaths: readonly string[],
  report: Reporter,
): Promise<Record<string, Tree>> {
  const absolute = (path: string): string => posix.resolve(directory, path);
  const isData = (path: string): boolean => dataPaths.some((data) => contains(absolute(data), path));
  const uses = Object.entries(project.services).flatMap(([name, service]) =>
    relativePathsOf(project, service).map((use) => ({ ...use, name })),
  );
  const overlaps = (a: string, b: string): boolean =>
    contains(absolute(a), absolute(b)) || contains(absolute(b), absolute(a));
  const trees: Record<string, Tree> = {};

  const scan = async ({ path, required, name }: PathUse & { name: string }): Promise<void> => {
    const source = absolute(path);
    if (path in trees || isData(source) || hasUnknown(path)) return;
    if (existsSync(source)) {
      const excludes = (inner: string): boolean =>
        NEVER_SENT.includes(posix.basename(inner)) || isData(posix.join(source, inner));
      const tree = await scanTree(source, { excludes, looksInside: () => false }).catch((error: unknown) => {
        throw InputError.at(
          ["services", name],
          `mounts ${path}, which cannot be read: ${messageOf(error)}. If it is data, list it in dataPaths.`,
        );
      });
      if (tree.entries.some(({ kind }) => kind !== "folder")) trees[path] = tree;
    } else if (required || looksLikeFile(path)) {
      throw InputError.at(
        ["services", name],
        `mounts ${path}, which does not exist. Create it, or list it in dataPaths if it lives on the host.`,
      );
    } else if (hasExtension(path)) {
      report.warn(
        `${name} mounts ${path}, which does not exist here: the host gets a folder. If it is one, list it in dataPaths.`,
      );
    } else if (!uses.some((other) => other.writable && overlaps(other.path, path))) {
      report.warn(`${name} mounts ${path} read-only, and it does not exist here: the host gets an empty folder.`);
    }
  };
  const unused = dataPaths.map((path, index) => (): void => {
    if (uses.some((use) => overlaps(use.path, path) || hasUnknown([use.path, path]))) return;
    report.warn(`dataPaths[${index}]: no running service mounts ${path}.`);
  });
  await gatherFaults([...uses.map((use) => () => scan(use)), ...unused]);
  return trees;
}
