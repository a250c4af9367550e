// Takes the layers that another Docker has out of what `docker save` writes.
import { createHash } from "node:crypto";
import type { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { extract, type Pack } from "tar-stream";
import { asList, asProperties, parseJson } from "../common/json";
import { packed } from "../host/archive";
import { blobOf, ociManifest, PLAIN_LAYER, type Descriptor, type Manifest } from "./manifest";

export interface Thinning {
  /** The digests of the image's layers in the archive, from the bottom. */
  readonly layers: readonly string[];
  /** Those to leave out. */
  readonly spared: readonly string[];
  /** From a containerd store. The classic one saves its layers uncompressed. */
  readonly own?: Manifest;
  /** For a containerd store: its own blob for each spared one, which may be compressed in another way. */
  readonly theirs?: ReadonlyMap<string, Descriptor>;
}

export interface Thinned {
  readonly archive: Readable;
  /** The digest of the image's config, once the archive has been read. */
  config?: string;
}

/** Makes `index` lead to a manifest that has the blobs of the receiver. The config, and so the content, stays. */
function repointed(index: unknown, manifest: Manifest, archive: Pack): string {
  const converted = ociManifest(manifest);
  const text = JSON.stringify(converted);
  const digest = `sha256:${createHash("sha256").update(text).digest("hex")}`;
  archive.entry({ name: blobOf(digest) }, text);
  const { annotations } = asProperties(asList(asProperties(index).manifests)[0]);
  const manifests = [{ mediaType: converted.mediaType, digest, size: Buffer.byteLength(text), annotations }];
  return JSON.stringify({ schemaVersion: 2, manifests });
}

/** `docker load` opens no layer that it has. Docker names them by their hash from version 25 on. */
export function thinned(saved: Readable, { layers, spared, own, theirs }: Thinning): Thinned {
  const entries = extract();
  void pipeline(saved, entries).catch(() => undefined);
  const fill = async (archive: Pack): Promise<void> => {
    const sizes = new Map<string, number>();
    const indexes = new Map<string, string>();
    for await (const entry of entries) {
      const { name, type, size = 0 } = entry.header;
      sizes.set(name, size);
      if (["index.json", "manifest.json"].includes(name)) {
        indexes.set(name, (await buffer(entry)).toString());
      } else if (type === "file" && !spared.some((digest) => blobOf(digest) === name)) {
        await pipeline(entry, archive.entry(entry.header));
      } else {
        if (type !== "file") archive.entry(entry.header);
        entry.resume();
      }
    }
    const { Config } = asProperties(asList(parseJson(indexes.get("manifest.json") ?? ""))[0]);
    const config = (result.config = /^blobs\/(\w+)\/(\w+)$/.exec(String(Config))?.slice(1).join(":"));
    const described = (digest: string): Descriptor => ({
      mediaType: PLAIN_LAYER,
      digest,
      size: sizes.get(blobOf(digest)) ?? 0,
    });
    if (config !== undefined && [...(theirs ?? [])].some(([digest, blob]) => blob.digest !== digest)) {
      const manifest = {
        config: described(config),
        layers: layers.map((digest, index) => theirs?.get(digest) ?? own?.layers[index] ?? described(digest)),
      };
      indexes.set("index.json", repointed(parseJson(indexes.get("index.json") ?? ""), manifest, archive));
    }
    for (const [name, text] of indexes) archive.entry({ name }, text);
  };
  const result: Thinned = { archive: packed(fill) };
  return result;
}
