// Loads an image archive under our own name. Loaded as it is, it would also move the tags that it names.
import { posix } from "node:path";
import { pipeline } from "node:stream/promises";
import type { Pack } from "tar-stream";
import { InputError } from "../common/errors";
import { asList, asProperties, mapStrings, parseJson, type Properties } from "../common/json";
import { during, type Step } from "../common/step";
import { suggestAmong } from "../common/suggest";
import { archiveFault } from "../extraction";
import { membersOf } from "../extraction/archive";
import { Budget, Refusal } from "../extraction/member";
import { packed } from "../host/archive";
import type { Host } from "../host/host";
import { sh } from "../host/script";
import { blobOf } from "./manifest";

const INDEXES = ["manifest.json", "index.json", "oci-layout", "repositories"];
const LARGEST_MANIFEST_BYTES = 1 << 20;
const LIMITS = { maxBytes: 1e12, maxEntries: 100_000 };

export interface Choice {
  readonly archiveTag?: string;
  readonly platform?: string;
}

interface Candidate {
  readonly Config: unknown;
  readonly Layers: unknown;
  readonly names: string[];
  readonly platform?: string;
}

type Documents = ReadonlyMap<string, unknown>;

function pathOf(descriptor: unknown): string {
  return blobOf(String(asProperties(descriptor).digest));
}

function ociImages(index: unknown, documents: Documents, inherited: string[], depth = 0): Candidate[] {
  return asList(depth < 4 ? asProperties(index).manifests : []).flatMap((descriptor) => {
    const { annotations, platform } = asProperties(descriptor) as Record<string, Record<string, string> | undefined>;
    const own = ["io.containerd.image.name", "org.opencontainers.image.ref.name"].flatMap(
      (key) => annotations?.[key] ?? [],
    );
    const names = [...inherited, ...own];
    const manifest: Properties = asProperties(documents.get(pathOf(descriptor)));
    if (manifest.config === undefined) return ociImages(manifest, documents, names, depth + 1);
    // An attestation is listed as an image for no platform.
    if (platform?.os === "unknown") return [];
    const named = platform && [platform.os, platform.architecture, platform.variant ?? []].flat().join("/");
    return [{ Config: pathOf(manifest.config), Layers: asList(manifest.layers).map(pathOf), names, platform: named }];
  });
}

function choose(documents: Documents, { archiveTag, platform }: Choice): Candidate {
  const listed = asList(documents.get("manifest.json"))
    .map(asProperties)
    .filter(({ Config }) => Config !== undefined);
  const images: Candidate[] =
    listed.length > 0
      ? listed.map(({ Config, Layers, RepoTags }) => ({ Config, Layers, names: asList(RepoTags).map(String) }))
      : ociImages(documents.get("index.json"), documents, []);
  if (images.length === 0) throw new Refusal("holds no image. Give one as `docker save` or an OCI tool writes it.");
  const named = images.filter(({ names }) => archiveTag === undefined || names.includes(archiveTag));
  const fitting = named.filter(
    (image) => !platform || !image.platform || `${image.platform}/`.startsWith(`${platform}/`),
  );
  const [first] = fitting;
  if (first && fitting.every(({ Config }) => Config === first.Config)) return first;
  const choices = images.map(
    (image) => `${image.names[0] ?? "no name"}${image.platform ? ` (${image.platform})` : ""}`,
  );
  throw new Refusal(
    `holds ${first ? "several images" : "no such image"}. Choose one with archiveTag or platform. ${suggestAmong(archiveTag ?? "", choices)}`,
  );
}

async function repack(file: string, archive: Pack, reference: string, choice: Choice): Promise<void> {
  const documents = new Map<string, unknown>();
  for await (const member of membersOf(file, new Budget(LIMITS))) {
    const { kind, size, target } = member;
    const name = posix.normalize(member.name);
    if (kind === "link" || kind === "hard link") {
      // The containerd store passes over hard links.
      const linkname = kind === "link" ? target : posix.relative(posix.dirname(`/${name}`), `/${target}`);
      archive.entry({ name, linkname, type: "symlink" });
    }
    if (kind !== "file") continue;
    if (size > LARGEST_MANIFEST_BYTES) {
      await pipeline(member.bytes(), archive.entry({ name, size }));
      continue;
    }
    const chunks: Buffer[] = [];
    for await (const chunk of member.bytes()) chunks.push(chunk);
    const bytes = Buffer.concat(chunks);
    documents.set(name, parseJson(bytes.toString()));
    if (!INDEXES.includes(name)) await pipeline([bytes], archive.entry({ name, size }));
  }
  const { Config, Layers } = choose(documents, choice);
  const paths = mapStrings({ Config, Layers }, (path) => posix.normalize(path));
  archive.entry({ name: "manifest.json" }, JSON.stringify([{ ...paths, RepoTags: [reference] }]));
}

/** `property` is the argument to blame for a bad archive. */
export async function loadArchive(
  host: Host,
  reference: string,
  file: string,
  property: string,
  choice: Choice,
  step: Step,
): Promise<void> {
  const input = packed((archive) =>
    repack(file, archive, reference, choice).catch((error: unknown) => {
      throw InputError.at([property], archiveFault(error));
    }),
  );
  await during(step.report, `loading ${reference}`, () =>
    host.run(`load ${reference}`, sh`docker load --quiet`, { signal: step.signal, input }),
  );
}
