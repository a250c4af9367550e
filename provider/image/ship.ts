// Copies an image from one Docker to another, with no registry and no temporary file.
import { PassThrough, type Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import { extract } from "tar-stream";
import { during, type Step } from "../common/step";
import { formatBytes, lines } from "../common/text";
import { packed } from "../host/archive";
import type { Host } from "../host/host";
import { sh } from "../host/script";

const LAYERS = "{{range .RootFS.Layers}}{{.}} {{end}}";

/** Docker knows a layer only on top of the same ones, so those that count are where both images begin alike. */
export function sharedLayers(wanted: readonly string[], present: readonly (readonly string[])[]): string[] {
  const depthIn = (other: readonly string[]): number =>
    [...wanted, ""].findIndex((layer, index) => layer !== other[index]);
  const depth = present.reduce((most, other) => Math.max(most, depthIn(other)), 0);
  return wanted.slice(0, depth).filter((layer) => !wanted.includes(layer, depth));
}

async function layersToSpare(reference: string, from: Host, to: Host, step: Step): Promise<string[]> {
  // The containerd store would load such an image, and then be unable to save or push it.
  const listing = sh`
    case $(docker info --format '{{.DriverStatus}}') in *containerd*) exit ;; esac
    docker image ls --quiet --no-trunc | sort -u | xargs docker image inspect --format ${LAYERS} 2>/dev/null || :`;
  const [wanted, present] = await Promise.all([
    from.run(`inspect ${reference}`, sh`docker image inspect --format ${LAYERS} -- ${reference}`, step),
    to.run("list the images", listing, step),
  ]);
  const layersIn = (line: string): string[] => line.trim().split(" ");
  return sharedLayers(layersIn(wanted), lines(present).map(layersIn));
}

/** `docker load` opens no layer that it has. Docker names them by their hash from version 25 on. */
function without(layers: readonly string[], saved: Readable): Readable {
  const spared = layers.map((layer) => `blobs/${layer.replace(":", "/")}`);
  const entries = extract();
  void pipeline(saved, entries).catch(() => undefined);
  return packed(async (archive) => {
    for await (const entry of entries) {
      if (entry.header.type === "file" && !spared.includes(entry.header.name)) {
        await pipeline(entry, archive.entry(entry.header));
        continue;
      }
      if (entry.header.type !== "file") archive.entry(entry.header);
      entry.resume();
    }
  });
}

/** Gives the bytes that were sent. */
async function send(reference: string, from: Host, to: Host, spared: readonly string[], step: Step): Promise<number> {
  const output = from.isLocal && spared.length === 0 ? createGzip({ level: 1 }) : new PassThrough();
  const input = spared.length > 0 ? without(spared, output) : output;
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
  return bytes;
}

export async function shipImage(reference: string, from: Host, to: Host, step: Step): Promise<void> {
  const bytes = await during(step.report, `sending ${reference} to ${to.name}`, async () => {
    const spared = await layersToSpare(reference, from, to, step);
    return send(reference, from, to, spared, step).catch((error: unknown) => {
      // The image that had those layers may have been pruned meanwhile.
      if (spared.length === 0 || step.signal.aborted) throw error;
      return send(reference, from, to, [], step);
    });
  });
  step.report.status(`sent ${formatBytes(bytes)} of ${reference} to ${to.name}`);
}
