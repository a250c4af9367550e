// Copies an image from one Docker to another, with no registry and no temporary file.
import { PassThrough } from "node:stream";
import { createGzip } from "node:zlib";
import { during, type Step } from "../common/step";
import { formatBytes, lines } from "../common/text";
import type { Host } from "../host/host";
import { sh } from "../host/script";
import { manifestOf, readBlob, type Inspected } from "./manifest";
import { listImages } from "./store";
import { thinned, type Thinning } from "./thin-archive";

const LAYERS = "{{.Id}}{{range .RootFS.Layers}} {{.}}{{end}}";
const PRINT_STORE = sh`case $(docker info --format '{{.DriverStatus}}') in *containerd*) echo containerd ;; *) echo classic ;; esac`;

/** Docker knows a layer only on top of the same ones, so those that count are where both images begin alike. */
export function sharedLayers(wanted: readonly string[], present: readonly (readonly string[])[]): string[] {
  const depthIn = (other: readonly string[]): number =>
    [...wanted, ""].findIndex((layer, index) => layer !== other[index]);
  const depth = present.reduce((most, other) => Math.max(most, depthIn(other)), 0);
  return wanted.slice(0, depth).filter((layer) => !wanted.includes(layer, depth));
}

async function inspect(host: Host, image: string, step: Step): Promise<{ isContainerd: boolean; image: Inspected }> {
  const script = sh`${PRINT_STORE}; docker image inspect --format '{{json .}}' -- ${image}`;
  const [store, json = ""] = lines(await host.run(`inspect ${image}`, script, step));
  return { isContainerd: store === "containerd", image: JSON.parse(json) as Inspected };
}

/** Gives nothing if all layers are to be sent. */
async function thinningOf(reference: string, from: Host, to: Host, step: Step): Promise<Thinning | undefined> {
  const listing = sh`
    ${PRINT_STORE}
    ${listImages(["--quiet", "--no-trunc"])} | uniq | xargs docker image inspect --format ${LAYERS} 2>/dev/null || :`;
  const [source, listed] = await Promise.all([
    inspect(from, reference, step),
    to.run("list the images", listing, step),
  ]);
  const [store, ...rows] = lines(listed);
  const wanted = source.image.RootFS.Layers ?? [];
  // Among equals the newest comes first, which was sent whole if an older one turned out to lack a blob.
  const [base] = rows
    .map((row) => row.trim().split(" "))
    .map(([id = "", ...layers]) => ({ id, shared: sharedLayers(wanted, [layers]) }))
    .sort((a, b) => b.shared.length - a.shared.length);
  if (!base || base.shared.length === 0) return undefined;
  const [own, other] = await Promise.all([
    source.isContainerd ? manifestOf(from, source.image, step) : undefined,
    store === "containerd"
      ? inspect(to, base.id, step).then(
          ({ image }) => manifestOf(to, image, step),
          () => undefined,
        )
      : undefined,
  ]);
  if ((source.isContainerd && !own) || (store === "containerd" && !other)) return undefined;
  const layers = own?.layers.map(({ digest }) => digest) ?? wanted;
  const isShared = (index: number): boolean => base.shared.includes(wanted[index] ?? "");
  const theirs = other?.layers.flatMap((blob, index) =>
    isShared(index) ? [[layers[index] ?? "", blob] as const] : [],
  );
  return { layers, spared: layers.filter((_, index) => isShared(index)), own, theirs: theirs && new Map(theirs) };
}

/** Gives the bytes that were sent. */
async function send(reference: string, from: Host, to: Host, step: Step, thinning?: Thinning): Promise<number> {
  const output = from.isLocal && !thinning ? createGzip({ level: 1 }) : new PassThrough();
  const thin = thinning && thinned(output, thinning);
  const input = thin?.archive ?? output;
  let bytes = 0;
  input.pause().on("data", (chunk: Buffer) => (bytes += chunk.length));
  const failed = new AbortController();
  const signal = AbortSignal.any([step.signal, failed.signal]);
  const fail = (error: unknown): void => failed.abort(error);
  await Promise.all([
    from.run(`save ${reference}`, sh`docker save -- ${reference}`, { signal, output }).catch(fail),
    to.run(`load ${reference}`, sh`docker load --quiet`, { signal, input }).catch(fail),
  ]);
  failed.signal.throwIfAborted();
  // The containerd store takes an image whose blobs it lacks, and fails only at a later start, save or push.
  if (thinning?.theirs && thin?.config !== undefined && !(await readBlob(to, reference, thin.config, step))) {
    await to.run(`remove ${reference}`, sh`docker image rm -- ${reference} >/dev/null 2>&1 || :`, step);
    throw new Error(`${to.name} lacks a layer of ${reference}.`);
  }
  return bytes;
}

/** Leaves out the layers that `to` has. The image may get another id there, unless both have the classic store. */
export async function shipImage(reference: string, from: Host, to: Host, step: Step): Promise<void> {
  const bytes = await during(step.report, `sending ${reference} to ${to.name}`, async () => {
    const thinning = await thinningOf(reference, from, to, step);
    return send(reference, from, to, step, thinning).catch((error: unknown) => {
      // The image that had those layers may have been pruned meanwhile.
      if (!thinning || step.signal.aborted) throw error;
      return send(reference, from, to, step);
    });
  });
  step.report.status(`sent ${formatBytes(bytes)} of ${reference} to ${to.name}`);
}
