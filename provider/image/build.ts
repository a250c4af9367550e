import type { Step } from "../common/step";
import type { ArchiveContents } from "../host/archive";
import type { Host } from "../host/host";
import { sequence, sh } from "../host/script";
import { buildInScratch, useOwnBuilder } from "./builder";
import { useLogins, type Logins } from "./logins";
import type { ImageSettings } from "./schema";

type Passed = "buildArgs" | "target" | "platform" | "labels" | "network" | "cacheFrom" | "cacheTo" | "builder";

export interface Build extends Pick<ImageSettings, Passed> {
  /** As `contextContents("build", ...)` lays them out. */
  readonly files: ArchiveContents;
  /** By name: a folder among `files`, or an image's URL. */
  readonly contexts?: Record<string, string>;
  readonly secrets?: Record<string, Buffer | string>;
  readonly logins?: Logins;
  /** Keeps a build argument out of the process list. */
  readonly isSecret?: (value: string) => boolean;
}

function option(name: string, values: string | readonly string[] | Record<string, string> = []): string[] {
  const words =
    typeof values === "string"
      ? [values]
      : Array.isArray(values)
        ? (values as string[])
        : Object.entries(values).map((pair) => pair.join("="));
  return words.map((word) => `--${name}=${word}`);
}

/** Builds into the host's Docker as `reference`. */
export async function buildImage(host: Host, reference: string, build: Build, step: Step): Promise<void> {
  const { isSecret = () => false } = build;
  const buildArgs = Object.entries(build.buildArgs ?? {});
  const secrets = Object.entries(build.secrets ?? {});
  const options = [
    ...option("tag", reference),
    ...option(
      "build-arg",
      buildArgs.map(([name, value]) => (isSecret(value) ? name : `${name}=${value}`)),
    ),
    ...option("build-context", build.contexts),
    ...option(
      "secret",
      secrets.map(([id], index) => `id=${id},src=secret-${index}`),
    ),
    ...option("label", build.labels),
    ...option("target", build.target),
    ...option("platform", build.platform),
    ...option("network", build.network),
    ...option("cache-from", build.cacheFrom),
    ...option("cache-to", build.cacheTo),
    ...option("builder", build.builder),
  ];
  const script = sequence([
    useOwnBuilder,
    await useLogins(host, build.logins ?? {}, step),
    ...buildArgs.filter(([, value]) => isSecret(value)).map(([name, value]) => sh`export ${`${name}=${value}`}`),
    sh`mkdir -p build/context; docker buildx build --load ${options} --file=build/Dockerfile build/context`,
  ]);
  const secretFiles = Object.fromEntries(secrets.map(([, value], index) => [`secret-${index}`, value]));
  await buildInScratch(host, reference, { ...build.files, ...secretFiles }, script, step);
}
