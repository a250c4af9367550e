// Finds the deployments on a host. There is no list of them, which could go out of date: their folders are found by
// where they usually are, and by the labels and unit files that name them.
import { posix } from "node:path";
import { asProperties, parseJson } from "../common/json";
import type { HostRecord, Numbered } from "../common/record";
import type { Step } from "../common/step";
import { lines } from "../common/text";
import { DIRECTORY_LABEL } from "../docker/inspected";
import { STATE_ROOT } from "../host/files";
import type { Host } from "../host/host";
import { sh, type Script } from "../host/script";
import { HEADER_START, UNIT_FOLDER } from "../systemd/unit-file";
import type { Footprint, Place } from "./footprint";

export const RECORD_FILES = ["record.json", "swarm.json", "unit.json"] as const;
const LEDGER_FILE = "shipped.json";
/** A data folder may hold millions of files. */
const SEARCH_DEPTH = 3;
const ROOTS = sh`/var/lib/berth "$HOME/.local/state/berth" /home/*/.local/state/berth`;

export interface Recorded {
  readonly file: (typeof RECORD_FILES)[number];
  readonly place: Place;
  readonly record: HostRecord<Numbered & { readonly model: unknown }>;
}

export interface Survey {
  /** Where this user's test environments are. */
  readonly environments: string;
  readonly recorded: Recorded[];
  /** Known by their containers alone: the folder is another user's, or has been deleted. */
  readonly unrecorded: Pick<Footprint, "kind" | "name" | "directory">[];
}

/** Prints each path and a NUL, with the links resolved in the part that exists. */
function printRealPaths(paths: readonly string[]): Script {
  return sh`
    for path in ${paths.map((path) => posix.resolve("/", path))}; do
      rest=
      until cd -P "\${path:-/}" 2>/dev/null; do rest=/\${path##*/}$rest; path=\${path%/*}; done
      printf '%s\\0' "\${PWD%/}$rest"
    done`;
}

/** Gives a function by which two ways to write one folder become the same. */
export async function realPaths(host: Host, paths: readonly string[], step: Step): Promise<(path: string) => string> {
  const distinct = [...new Set(paths)];
  const printed = (await host.run("resolve the folders", printRealPaths(distinct), step)).split("\0");
  const real = new Map(distinct.map((path, index) => [path, printed[index] || "/"]));
  return (path) => real.get(path) ?? path;
}

function withAncestors(path: string): string[] {
  return path === posix.dirname(path) ? [path] : [path, ...withAncestors(posix.dirname(path))];
}

/** One `grep` reads any number of files, and passes over those that are missing or another user's. */
function grepIn(options: readonly string[], paths: readonly string[]): Script {
  return sh`LC_ALL=C grep -a -s ${options} /dev/null ${paths} || :; printf '\\0'`;
}

/** A path may hold a colon or a line end, so each is looked for in its turn. */
function textsOf(paths: readonly string[], printed: string): Map<string, string> {
  const texts = new Map<string, string>();
  let at = 0;
  for (const path of paths) {
    while (printed.startsWith(`${path}:`, at)) {
      const start = at + path.length + 1;
      at = printed.indexOf("\n", start) + 1 || printed.length;
      texts.set(path, (texts.get(path) ?? "") + printed.slice(start, at));
    }
  }
  return texts;
}

async function readRecords(host: Host, folders: readonly string[], home: string, step: Step): Promise<Recorded[]> {
  const paths = folders.flatMap((folder) => RECORD_FILES.map((file) => `${folder}/${file}`));
  const ledgers = folders.map((folder) => `${folder}/${LEDGER_FILE}`);
  const adopted = String.raw`"adoptedDirectory":"([^"\\]|\\.)*"`;
  const script = sh`${grepIn(["-e", "^"], paths)}; ${grepIn(["-o", "-E", "-e", adopted], ledgers)}`;
  const [records = "", entries = ""] = (await host.run("read the other deployments' records", script, step)).split(
    "\0",
  );
  const [texts, adoptions] = [textsOf(paths, records), textsOf(ledgers, entries)];
  return folders.flatMap((directory) =>
    RECORD_FILES.flatMap((file) => {
      const record = asProperties(parseJson(texts.get(`${directory}/${file}`) ?? ""));
      if (typeof record.format !== "number" || typeof record.owner !== "string") return [];
      const ledger = asProperties(parseJson(`{${adoptions.get(`${directory}/${LEDGER_FILE}`) ?? ""}}`));
      const place = { ...ledger, directory, home: /^(.*)\/\.local\/state\/berth\//s.exec(directory)?.[1] ?? home };
      return [{ file, place, record: record as unknown as Recorded["record"] }];
    }),
  );
}

/** Also looks above and below the folders in `near`. A host without Docker, systemd or a swarm just has fewer signs. */
export async function surveyHost(host: Host, near: readonly string[], step: Step): Promise<Survey> {
  const labels = `[{{json (.Label "${DIRECTORY_LABEL}")}},{{json (.Label "com.docker.compose.project")}},{{json .Names}}]`;
  const script = sh`
    printf '%s\\0' ${STATE_ROOT} "$HOME"
    docker ps --all --filter ${`label=${DIRECTORY_LABEL}`} --format ${labels} 2>/dev/null || :
    printf '\\0'
    grep -s -h ${`^${HEADER_START} for `} ${UNIT_FOLDER}/*.service ${UNIT_FOLDER}/*.target ${UNIT_FOLDER}/*.d/berth.conf || :
    if services=$(docker service ls --quiet --filter label=berth.record 2>/dev/null) && [ -n "$services" ]; then
      docker service inspect --format '{{json (index .Spec.Labels "berth.record")}}' $services 2>/dev/null | sed 's/^"[^:]*:/"/'
    fi
    printf '\\0'
    for root in ${ROOTS}; do
      for folder in "$root"/* "$root"/environments.d/*; do [ ! -d "$folder" ] || printf '%s\\0' "$folder"; done
    done
    for folder in ${near}; do
      find "$folder/" -maxdepth ${SEARCH_DEPTH} \\( ${RECORD_FILES.flatMap((file) => ["-o", "-name", file]).slice(1)} \\) \\
        -exec sh -c 'printf "%s\\0" "\${1%/*}"' sh {} \\; 2>/dev/null || :
    done
    ${printRealPaths(near)}`;
  const [root = "", home = "", containers = "", marks = "", ...found] = (
    await host.run("look for other deployments", script, step)
  ).split("\0");
  const labelled = lines(containers).map((line) => {
    const [directory = "", project, container = ""] = parseJson(line) as string[];
    return { directory, kind: project ? ("compose" as const) : ("container" as const), name: project || container };
  });
  const named = lines(marks).map((line) => String(parseJson(/".*"/s.exec(line)?.[0] ?? "")));
  const signs = [...labelled.map(({ directory }) => directory), ...named, ...found, ...near];
  const folders = signs.filter((path) => path.startsWith("/")).flatMap((path) => withAncestors(posix.resolve(path)));
  const recorded = await readRecords(host, [...new Set(folders)], home, step);
  const unrecorded = labelled.filter(
    ({ directory }) =>
      directory.startsWith("/") && !recorded.some(({ place }) => place.directory === posix.resolve(directory)),
  );
  return { environments: `${root}/environments.d`, recorded, unrecorded };
}
