// The manifests of the containerd image store, which keeps each layer as the blob that it arrived as.
import { asProperties, parseJson } from "../common/json";
import type { Step } from "../common/step";
import type { Host } from "../host/host";
import { sh } from "../host/script";

export interface Descriptor {
  readonly mediaType: string;
  readonly digest: string;
  readonly size: number;
}

export interface Manifest {
  readonly config: Descriptor;
  readonly layers: readonly Descriptor[];
}

interface Index {
  readonly manifests: readonly (Descriptor & { readonly platform?: Record<string, string> })[];
}

/** What `docker image inspect` tells of the platform that the host prefers among an image's. */
export interface Inspected {
  readonly Id: string;
  readonly Os: string;
  readonly Architecture: string;
  readonly Variant?: string;
  readonly RootFS: { readonly Layers?: string[] };
}

const OCI = "application/vnd.oci.image";
export const PLAIN_LAYER = `${OCI}.layer.v1.tar`;

/** Its name in an archive. */
export function blobOf(digest: string): string {
  return `blobs/${digest.replace(":", "/")}`;
}

/** Docker shows a blob only by saving the image, and leaves out the config of one that lacks a layer. */
export async function readBlob(host: Host, image: string, digest: string, step: Step): Promise<unknown> {
  const { stdout } = await host.attempt(sh`docker save -- ${image} | tar -xOf - ${blobOf(digest)}`, step);
  return parseJson(stdout);
}

function chosenFrom({ manifests }: Index, { Os, Architecture, Variant }: Inspected): string | undefined {
  const fitting = manifests.filter(({ platform }) => platform?.os === Os && platform.architecture === Architecture);
  const exact = fitting.length > 1 ? fitting.filter(({ platform }) => platform?.variant === Variant) : fitting;
  return exact.length === 1 ? exact[0]?.digest : undefined;
}

/** Gives nothing if the image is gone, or its index leaves a doubt. */
export async function manifestOf(host: Host, image: Inspected, step: Step): Promise<Manifest | undefined> {
  let document = asProperties(await readBlob(host, image.Id, image.Id, step));
  const chosen = Array.isArray(document.manifests) ? chosenFrom(document as unknown as Index, image) : undefined;
  if (chosen !== undefined) document = asProperties(await readBlob(host, image.Id, chosen, step));
  const isIts = Array.isArray(document.layers) && document.layers.length === image.RootFS.Layers?.length;
  return isIts ? (document as unknown as Manifest) : undefined;
}

/** Some tools refuse a manifest that mixes Docker's media types with those of the OCI. */
export function ociManifest({ config, layers }: Manifest): Manifest & { mediaType: string; schemaVersion: number } {
  return {
    schemaVersion: 2,
    mediaType: `${OCI}.manifest.v1+json`,
    config: { ...config, mediaType: `${OCI}.config.v1+json` },
    layers: layers.map((layer) => ({
      ...layer,
      mediaType: layer.mediaType.replace(
        /^application\/vnd\.docker\.image\.rootfs\.diff\.tar(?:\.(\w+))?$/,
        (_, packing) => (packing === undefined ? PLAIN_LAYER : `${PLAIN_LAYER}+${String(packing)}`),
      ),
    })),
  };
}
