// What would be lost between the user's files and the model, without a word from Compose.
import { InputError, type Fault } from "../../common/errors";
import { asList, asProperties, formatPath, leaves, same, valueAt, type Path, type Properties } from "../../common/json";
import type { Reporter } from "../../common/step";
import { HOME, LOCAL } from "./reader";
import type { Sources } from "./sources";

/** Where Compose checks out an `include` from git or a registry, on Linux and on macOS. */
const CHECKOUT = new RegExp(`${HOME}/(?:\\.cache|Library/Caches)/docker-compose/[^/]+/?(.*)`);
const REMOTE = "is in a remote `include`, whose files Berth does not send.";
const ON_THE_SERVICE = "is not supported for a hook alone. Put it on the service, from which the hook inherits it.";

function entriesAt(document: unknown, key: string): [string, Properties][] {
  return Object.entries(asProperties(valueAt(document, [key]))).map(([name, value]) => [name, asProperties(value)]);
}

/** The services whose build has an SSH key other than the agent's. Compose cannot print one as JSON, or not read it back. */
export function withSshKeys(documents: readonly Properties[]): string[] {
  return documents
    .flatMap((document) => entriesAt(document, "services"))
    .filter(([, { build }]) => asList(valueAt(build, ["ssh"])).some((key) => key !== "default"))
    .map(([name]) => name);
}

export function sshFault(name: string): Fault {
  return {
    path: ["services", name, "build", "ssh"],
    reason:
      "names a key, which Berth cannot take to the host that builds. Give the key in build.secrets, " +
      "and use it with RUN --mount=type=secret. Or build the image elsewhere, and name it in `images`.",
  };
}

function hookFaults(name: string, service: Properties): Fault[] {
  return asList(service.pre_start).flatMap((item, index) => {
    const hook = asProperties(item);
    const hasOwn = (key: string, matters: (entry: unknown) => boolean): boolean =>
      asList(hook[key]).some((entry) => matters(entry) && !asList(service[key]).some((other) => same(entry, other)));
    const unsent = {
      networks: Object.keys(asProperties(hook.networks)).some((key) => !(key in asProperties(service.networks))),
      volumes: hasOwn("volumes", (mount) => String(asProperties(mount).source).startsWith(LOCAL)),
      security_opt: hasOwn("security_opt", (option) => /^seccomp[=:](?!\/|unconfined$|builtin$)/.test(String(option))),
    };
    return Object.entries(unsent).flatMap(([key, isUnsent]) =>
      isUnsent ? [{ path: ["services", name, "pre_start", index, key], reason: ON_THE_SERVICE }] : [],
    );
  });
}

/** The paths that lead into the checkout of a remote `include`. */
function remotePaths(document: Properties): { path: Path; file: string; isData: boolean }[] {
  const found = (path: Path, value: unknown, isData = false): ReturnType<typeof remotePaths> =>
    leaves(value).flatMap((leaf) => {
      const file = CHECKOUT.exec(String(leaf))?.[1];
      return file === undefined ? [] : [{ path, file: `./${file}`, isData }];
    });
  return [
    ...entriesAt(document, "services").flatMap(([name, { build, volumes }]) => [
      ...found(["services", name, "build"], build),
      ...asList(volumes).flatMap((mount, index) =>
        found(["services", name, "volumes", index], mount, !asProperties(mount).read_only),
      ),
    ]),
    ...["secrets", "configs"].flatMap((kind) =>
      entriesAt(document, kind).flatMap(([name, { file }]) => found([kind, name], file)),
    ),
  ];
}

/** `replaced` are the services that `images` gives an image. */
export function checkLosses(
  documents: readonly Properties[],
  { droppable, hookFiles }: Pick<Sources, "droppable" | "hookFiles">,
  replaced: readonly string[],
  report: Reporter,
): void {
  const faults: Fault[] = [];
  const warnings = new Set<string>();
  for (const document of documents) {
    faults.push(...entriesAt(document, "services").flatMap(([name, service]) => hookFaults(name, service)));
    faults.push(...withSshKeys([document]).flatMap((name) => (replaced.includes(name) ? [] : [sshFault(name)])));
    for (const { path, file, isData } of remotePaths(document)) {
      if (path[2] === "build" && replaced.includes(String(path[1]))) continue;
      if (!isData) {
        faults.push({ path, reason: `${file} ${REMOTE} Copy that project into yours, and include the copy.` });
      } else warnings.add(`${formatPath(path)}: ${file} ${REMOTE} Each of its commits starts with an empty folder.`);
    }
    for (const [name, { triggers }] of entriesAt(document, "jobs")) {
      if (asList(asProperties(triggers).schedule).length > 0) {
        faults.push({ path: ["jobs", name], reason: "has a schedule, and nothing would run it. Use cron or a timer." });
      }
      warnings.add(
        `jobs.${name} is not deployed. To run it in a release, make it a service and list that in \`jobs\`.`,
      );
    }
    const isUsed = (path: Path): boolean => valueAt(document, path.slice(0, 2)) !== undefined;
    faults.push(...hookFiles.filter(isUsed).map((path) => ({ path, reason: ON_THE_SERVICE })));
    for (const path of droppable.filter((each) => isUsed(each) && valueAt(document, each) === undefined)) {
      warnings.add(`${formatPath(path)} has no effect: the Compose that reads your files drops it. Upgrade Compose.`);
    }
  }
  if (faults.length > 0) {
    throw new InputError([...new Map(faults.map((each) => [formatPath(each.path), each])).values()]);
  }
  for (const warning of warnings) report.warn(warning);
}
