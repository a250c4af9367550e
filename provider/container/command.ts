// The words of `docker run`, and the environment that goes with them.
import { DIRECTORY_LABEL } from "../docker/inspected";
import { wordsOf } from "./forms";
import { isInDataFolder, mountOf, mountWord, sourceOf, type Mount } from "./mounts";
import { optionWords } from "./options";
import type { ContainerModel } from "./schema";

export const DEFAULT_NETWORK = "berth";
/** Docker reads an env file with a buffer of 64 kB a line. */
const LONGEST_LINE_BYTES = 60_000;

export function dataDirectoryOf(model: ContainerModel, directory: string): string {
  return model.dataDirectory ?? `${directory}/data`;
}

function declaredMounts({ binds = [], volumes = [] }: ContainerModel): Mount[] {
  return [...binds, ...volumes].map(mountOf);
}

/** The `./path` sources, as the program writes them. */
export function dataSourcesOf(model: ContainerModel): string[] {
  return declaredMounts(model)
    .map(({ source }) => source)
    .filter(isInDataFolder);
}

/** The mounts of data, with their sources as Docker gets them. */
export function mountsOf(model: ContainerModel, directory: string): (Mount & { source: string })[] {
  return declaredMounts(model).map((mount) => ({
    ...mount,
    source: sourceOf(mount, model.name, dataDirectoryOf(model, directory)),
  }));
}

/** Docker takes a line of an env file as it is, quotes included, so the file cannot hold every value. */
function fitsEnvFile(value: string): boolean {
  return !/\n|\r$/.test(value) && Buffer.byteLength(value) <= LONGEST_LINE_BYTES;
}

export function envOf(model: ContainerModel): { file: string; exported: [string, string][] } {
  const entries = Object.entries(model.env ?? {}).map(([name, value]): [string, string] => [name, String(value)]);
  return {
    file: entries.flatMap(([name, value]) => (fitsEnvFile(value) ? [`${name}=${value}\n`] : [])).join(""),
    exported: entries.filter(([, value]) => !fitsEnvFile(value)),
  };
}

/** What Docker can judge before the deployment's own files are there. */
export function settingWords(model: ContainerModel, directory: string): string[] {
  const [entrypoint = ""] = wordsOf(model.entrypoint);
  return [
    `--network=${model.network ?? DEFAULT_NETWORK}`,
    ...optionWords({ ...model }),
    ...mountsOf(model, directory).map(({ source, target, modes }) => mountWord(source, target, modes)),
    ...(model.entrypoint === undefined ? [] : [`--entrypoint=${entrypoint}`]),
    ...(model.extraArgs ?? []),
  ];
}

export function argumentsOf(model: ContainerModel): string[] {
  return [...wordsOf(model.entrypoint).slice(1), ...wordsOf(model.command)];
}

export function runWords(model: ContainerModel, directory: string): string[] {
  const configs = Object.keys({ ...model.configs, ...model.files }).sort();
  return [
    `--name=${model.name}`,
    "--pull=never",
    `--label=${DIRECTORY_LABEL}=${directory}`,
    `--env-file=${directory}/env`,
    ...envOf(model).exported.map(([name]) => `--env=${name}`),
    ...configs.map((path) => mountWord(`${directory}/files${path}`, path, ["ro"])),
    ...settingWords(model, directory),
    "--",
    model.image,
    ...argumentsOf(model),
  ];
}
