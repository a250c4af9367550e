// Secrets, configs and mounted files become objects of Swarm's. Those cannot change, so each is named after its content.
import { createHash } from "node:crypto";
import { readFile } from "node:fs/promises";
import { posix } from "node:path";
import { digestOf, leaves } from "../common/json";
import { during, type Step } from "../common/step";
import { lines } from "../common/text";
import {
  bytesOf,
  isRelative,
  withoutMarks,
  type FileSource,
  type Grant,
  type LocalFiles,
  type Service,
} from "../compose";
import { sequence, sh, type Script } from "../host/script";
import { LABELS } from "./cluster";
import type { Revision } from "./record";
import type { Site } from "./site";

const KINDS = ["secret", "config"] as const;
type Kind = (typeof KINDS)[number];

interface SwarmObject {
  readonly kind: Kind;
  readonly name: string;
  readonly isTemplate: boolean;
  readonly bytes?: Buffer;
  /** Without `bytes`: the file on the deploying machine. An external one has neither. */
  readonly file?: { readonly mount: string; readonly path: string; readonly hash: string };
}

type Granted = Grant & { readonly object: SwarmObject };

function named(site: Site, key: string, object: Omit<SwarmObject, "name">): SwarmObject {
  const digest = digestOf([site.record.salt, object.isTemplate, object.file?.hash ?? object.bytes?.toString("base64")]);
  const parts = [site.projectName.slice(0, 28), key.replace(/[^\w.-]/g, "-").slice(0, 18), digest.slice(0, 16)];
  return { ...object, name: parts.join("_") };
}

function objectOf(site: Site, { files }: Revision, kind: Kind, key: string, source: FileSource): SwarmObject {
  if (source.external) return { kind, name: typeof source.name === "string" ? source.name : key, isTemplate: false };
  const { file: mount = "", template_driver } = source;
  const file = files[mount]?.[0];
  const bytes = bytesOf(kind === "config" ? withoutMarks(source, site.layout) : source);
  return named(site, key, { kind, isTemplate: template_driver !== undefined, bytes, file: file && { ...file, mount } });
}

function isSent({ type, source = "" }: NonNullable<Service["volumes"]>[number]): boolean {
  return type === "bind" && isRelative(source);
}

function grantsOf(site: Site, revision: Revision, service: Service): Granted[] {
  const declared = KINDS.flatMap((kind) =>
    (service[`${kind}s`] ?? []).map((grant) => ({
      ...grant,
      target: grant.target ?? (kind === "config" ? `/${grant.source}` : grant.source),
      object: objectOf(site, revision, kind, grant.source, revision.model[`${kind}s`][grant.source] ?? {}),
    })),
  );
  const mounted = (service.volumes ?? []).filter(isSent).flatMap(({ source: mount = "", target }) =>
    (revision.files[mount] ?? []).map(({ path, kind, hash }) => ({
      source: mount,
      target: posix.join(target, path),
      mode: kind === "executable" ? 0o555 : 0o444,
      object: named(site, posix.basename(path || mount), {
        kind: "config",
        isTemplate: false,
        file: { mount, path, hash },
      }),
    })),
  );
  return [...declared, ...mounted];
}

/** The service, with Swarm's names for its secrets and configs, and with configs for its mounted files. */
export function withObjects(site: Site, revision: Revision, service: Service): Service {
  const grants = grantsOf(site, revision, service);
  const granted = (kind: Kind): Grant[] =>
    grants.flatMap(({ object, ...grant }) => (object.kind === kind ? [{ ...grant, source: object.name }] : []));
  // An empty file system hides what the image has in that folder, as the mount would.
  const volumes = service.volumes?.flatMap((mount) => {
    if (!isSent(mount)) return [mount];
    return revision.files[mount.source ?? ""]?.[0]?.path === "" ? [] : [{ type: "tmpfs", target: mount.target }];
  });
  return { ...service, volumes, secrets: granted("secret"), configs: granted("config") };
}

function objectsOf(site: Site, revision: Revision): SwarmObject[] {
  const grants = Object.values(revision.model.services).flatMap((service) => grantsOf(site, revision, service));
  return [...new Map(grants.map(({ object }) => [`${object.kind} ${object.name}`, object])).values()];
}

async function contentOf({ bytes, file, kind, name }: SwarmObject, { mounts }: LocalFiles): Promise<Buffer> {
  if (bytes) return bytes;
  if (!file) throw new Error(`${kind}s: the external ${kind} ${name} does not exist. Create it, or drop \`external\`.`);
  const [tree, shown] = [mounts[file.mount], posix.join(file.mount, file.path)];
  if (!tree) throw new Error(`The config that held ${shown} is gone from the swarm. Deploy that version again.`);
  const content = await readFile(posix.join(tree.root, file.path));
  if (createHash("sha256").update(content).digest("hex") === file.hash) return content;
  throw new Error(`${shown} has changed since the plan was made. Run again.`);
}

function creation({ projectName }: Site, { kind, name, isTemplate }: SwarmObject, content: Buffer): Script {
  // Swarm takes nothing that is empty, but a template may give that.
  const [sent, options] = [
    content.length > 0 ? content : Buffer.from('{{""}}'),
    [
      `--label=${LABELS.object}=${projectName}`,
      ...(isTemplate || content.length === 0 ? ["--template-driver=golang"] : []),
    ],
  ];
  return sh`printf %s ${sent.toString("base64")} | base64 -d | docker ${kind} create ${options} -- ${name} - >/dev/null`;
}

/** Makes those that the swarm lacks. Nothing that runs has them yet. */
export async function storeObjects(site: Site, revision: Revision, files: LocalFiles, step: Step): Promise<void> {
  const objects = objectsOf(site, revision);
  if (objects.length === 0) return;
  const listing = sequence(KINDS.map((kind) => sh`docker ${kind} ls --format ${`${kind} {{.Name}}`}`));
  const present = lines(await site.host.run("list the secrets and configs", listing, step));
  const missing = objects.filter(({ kind, name }) => !present.includes(`${kind} ${name}`));
  if (missing.length === 0) return;
  const scripts = await Promise.all(missing.map(async (each) => creation(site, each, await contentOf(each, files))));
  await during(step.report, "sending files", () =>
    site.host.run("store the secrets and configs", sequence(scripts), step),
  );
}

/** Removes those that Berth made and that none of `kept` has. Swarm refuses for one that is in use. */
export function pruneObjects(site: Site, kept: readonly Revision[]): Script {
  const names = kept.flatMap((revision) => [
    ...objectsOf(site, revision).map(({ name }) => name),
    ...Object.values(revision.adopted ?? {}).flatMap(({ TaskTemplate: { ContainerSpec } }) =>
      leaves([ContainerSpec.Secrets, ContainerSpec.Configs]).map(String),
    ),
  ]);
  return sh`
    for kind in ${KINDS}; do
      for name in $(docker $kind ls --filter ${`label=${LABELS.object}=${site.projectName}`} --format '{{.Name}}'); do
        case ${` ${names.join(" ")} `} in *" $name "*) ;; *) docker $kind rm -- "$name" >/dev/null 2>&1 || : ;; esac
      done
    done`;
}
