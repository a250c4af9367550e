// What the host must agree to before the first container is touched.
import { posix } from "node:path";
import { pick } from "../common/json";
import { currentOf } from "../common/record";
import type { Step } from "../common/step";
import { lines } from "../common/text";
import { assertCanProbe } from "../docker/readiness";
import { assertNotLeftBehind, assertUnused, assertWritable, SAME_FOLDER } from "../host/files";
import type { Host } from "../host/host";
import { sequence, sh, type Script } from "../host/script";
import { compose } from "./cli";
import { PROJECT_LABEL } from "./containers";
import { warnOfIgnoredKeys } from "./ignored-keys";
import { Layout } from "./layout";
import { isRelative, redefined, type Model, type Mount, type Service, type Shared } from "./model";
import { explainingRefusal } from "./readable";
import type { Revision } from "./record";
import { render } from "./render";
import type { Site } from "./site";

export interface Obstacle {
  /** Succeeds if the obstacle is there. */
  readonly test: Script;
  readonly message: string;
}

/** Has `reader` take the file on its input. Then gives the message of each obstacle that is there. */
export async function findObstacles(
  host: Host,
  action: string,
  { reader, file }: { readonly reader: Script; readonly file: string },
  obstacles: readonly Obstacle[],
  { signal }: Step,
): Promise<string[]> {
  const tests = obstacles.map(({ test }, index) => sh`if { ${test}; } >/dev/null 2>&1; then echo ${index}; fi`);
  const found = lines(await host.run(action, sequence([reader, ...tests]), { signal, input: file }));
  return found.map((index) => obstacles[Number(index)]?.message ?? "");
}

function missingExternals(model: Model): Obstacle[] {
  return (["network", "volume"] as const).flatMap((kind) =>
    Object.entries(model[`${kind}s`])
      .filter(([, { external }]) => external)
      .map(([key, { name }]) => ({
        test: sh`! docker ${kind} inspect -- ${name}`,
        message: `${kind}s.${key}: the external ${kind} ${name} does not exist. Create it, or drop \`external\`.`,
      })),
  );
}

export function fixedVolumes(model: Model, current: Model | undefined): Obstacle[] {
  const storage = (volume: Shared): unknown => ({ driver: "local", ...pick(volume, ["driver", "driver_opts"]) });
  return redefined(Object.values(current?.volumes ?? {}), model.volumes, storage).map(([key, { name }]) => ({
    test: sh`docker volume inspect -- ${name}`,
    message: `volumes.${key}: Docker cannot change the driver or options of ${name}, which holds data. Give the volume a new name.`,
  }));
}

function sharedNetworks(model: Model, current: Model | undefined): Obstacle[] {
  return redefined(Object.values(current?.networks ?? {}), model.networks).map(([key, { name }]) => ({
    test: sh`docker ps --filter ${`network=${name}`} --format ${`{{.Label "${PROJECT_LABEL}"}}`} | grep -vxF -e ${model.projectName}`,
    message: `networks.${key}: ${name} must be made anew for this change, but other containers use it. Disconnect them, or give it a new name.`,
  }));
}

/** A Compose file that moves to another folder names the same data by another relative path. */
function abandonedData(model: Model, current: Model | undefined, layout: Layout): Obstacle[] {
  const dataMounts = (service: Service | undefined): Mount[] =>
    (service?.volumes ?? []).filter(({ read_only, source = "" }) => !read_only && isRelative(source));
  return Object.entries(model.services).flatMap(([name, service]) =>
    dataMounts(service).flatMap(({ source = "", target }) => {
      const old = dataMounts(current?.services[name]).find((mount) => mount.target === target)?.source;
      if (old === undefined || old === source || posix.basename(old) !== posix.basename(source)) return [];
      const [from, to] = [layout.hostPath(old), layout.hostPath(source)];
      const message = `services.${name}: ${target} would move from ${from} to ${to}, without its data. Move or link the folder on the host, or make the new one.`;
      return [{ test: sh`[ -d ${from} ] && [ ! -e ${to} ]`, message }];
    }),
  );
}

export function assertAdoptedInPlace(dataDirectory: string | undefined, filesDirectory: string): void {
  if (dataDirectory === undefined || dataDirectory === filesDirectory) return;
  throw new Error(`dataDirectory: the data of the adopted project stays in ${filesDirectory}. Remove the property.`);
}

/** Takes up the model's data folder, and fails unless both folders can be written and no data would be left behind. */
export async function claimFolders(site: Site, { dataDirectory, ready }: Model, step: Step): Promise<void> {
  const { host, ledger, record } = site;
  const from = site.layout.filesDirectory;
  site.layout = new Layout(site.layout.directory, site.layout.home, { ...ledger, dataDirectory });
  const to = site.layout.filesDirectory;
  const moved = `dataDirectory: the data is in ${from}, and Berth does not move it. Destroy the stack, which keeps its data, move that to ${to}, and deploy again.`;
  if (dataDirectory === site.layout.directory) throw new Error(SAME_FOLDER);
  assertAdoptedInPlace(dataDirectory, to);
  if (from !== to && currentOf(record)) throw new Error(moved);
  const script = sequence([
    assertWritable("directory", site.layout.directory),
    dataDirectory === undefined ? sh`:` : assertWritable("dataDirectory", dataDirectory),
    from === to ? sh`:` : assertNotLeftBehind(from, to, moved),
    site.isRecorded ? sh`:` : assertUnused(site.layout.directory, ["compose.yaml", "boot.sh"], "secrets.sh"),
    assertCanProbe(Object.values(ready ?? {})),
  ]);
  const isKnownToWork = site.isRecorded && dataDirectory === undefined && ready === undefined;
  if (!isKnownToWork) await host.run("deploy", script, step);
}

export async function validateOnHost(
  site: Site,
  revision: Revision,
  current: Revision | undefined,
  step: Step,
): Promise<void> {
  const { model, images } = revision;
  const obstacles = [
    ...missingExternals(model),
    ...fixedVolumes(model, current?.model),
    ...sharedNetworks(model, current?.model),
    ...abandonedData(model, current?.model, site.layout),
  ];
  const { composeFile, secretVariables } = render(model, images, site.layout, site.record.salt);
  // A Compose before 2.19 lacks the first option, and so fails here, before anything has changed.
  const reader = sh`
    eval ${secretVariables}
    ${explainingRefusal(compose(["--progress=quiet", "--project-directory=/", "--file=-", "config", "--quiet"]))}`;
  const messages = await findObstacles(
    site.host,
    "validate the project",
    { reader, file: composeFile },
    obstacles,
    step,
  );
  if (messages.length > 0) throw new Error(messages.join("\n"));
  await warnOfIgnoredKeys(site.host, model, step);
}
