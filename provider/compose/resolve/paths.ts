import { posix } from "node:path";
import { mapStrings, mapValues } from "../../common/json";
import { FILES_MARK, HOME_MARK, SECCOMP_PROFILE, type FileSource, type Service } from "../model";
import type { Project } from "./canonical";
import { HOME, LOCAL } from "./reader";

/** Names `path` from `directory` as a Compose file would: `.`, `./x` or `../x`. */
export function relativeTo(directory: string, path: string): string {
  const relative = posix.relative(directory, path);
  return relative === "" ? "." : /^\.\.(\/|$)/.test(relative) ? relative : `./${relative}`;
}

/** Takes the checkout's place out of every path, so that another checkout gives the same model. */
export function withPortablePaths(project: Project, directory: string, pulumiDirectory: string): Project {
  const portable = (path: string): string => {
    if (path.startsWith(LOCAL)) return relativeTo(directory, path.slice(LOCAL.length) || "/");
    return path.startsWith(HOME) ? `~${path.slice(HOME.length)}` : path;
  };
  // A build context is always on the deploying machine, even when it is written as an absolute path.
  const context = (path: string): string =>
    portable(path.startsWith("/") && !path.startsWith(HOME) ? LOCAL + path : path);
  const file = (source: FileSource): FileSource => (source.file ? { ...source, file: portable(source.file) } : source);
  // Compose leaves this one path as it was written.
  const profile = (path: string): string =>
    portable(/^[/\0]/.test(path) ? path : LOCAL + posix.resolve(directory, path));
  const service = ({ volumes, build, security_opt, ...rest }: Service): Service => ({
    ...rest,
    security_opt: security_opt?.map((option) => option.replace(SECCOMP_PROFILE, profile)),
    volumes: volumes?.map((mount) =>
      mount.type === "bind" ? { ...mount, source: portable(mount.source ?? "") } : mount,
    ),
    build: build && {
      ...build,
      context: context(build.context),
      dockerfile: build.dockerfile?.startsWith(LOCAL)
        ? posix.relative(build.context.replace(LOCAL, ""), build.dockerfile.replace(LOCAL, ""))
        : build.dockerfile,
      additional_contexts: build.additional_contexts && mapValues(build.additional_contexts, context),
    },
  });
  const withPaths: Project = {
    ...project,
    services: mapValues(project.services, service),
    secrets: mapValues(project.secrets, file),
    configs: mapValues(project.configs, file),
    volumes: mapValues(project.volumes, (volume) => ({
      ...volume,
      driver_opts:
        volume.driver_opts &&
        mapValues(volume.driver_opts, (value, key) => (key === "device" ? portable(value) : value)),
    })),
  };
  const workingDirectory = `${FILES_MARK}/${posix.relative(directory, pulumiDirectory)}`.replace(/\/$/, "");
  return mapStrings(withPaths, (text) =>
    text
      .replaceAll(LOCAL + pulumiDirectory, workingDirectory)
      .replaceAll(LOCAL, "")
      .replaceAll(HOME, HOME_MARK),
  );
}
