import type { Step } from "../common/step";
import type { Host } from "../host/host";
import { sequence, sh } from "../host/script";
import { buildInScratch } from "./builder";
import { contextContents, type BuildContext } from "./context";
import type { ImageSettings } from "./schema";

/** Builds `context` into the host's Docker as `reference`. `isSecret` keeps a build argument out of the process list. */
export function buildImage(
  host: Host,
  reference: string,
  context: BuildContext,
  settings: Pick<ImageSettings, "buildArgs" | "target" | "platform">,
  isSecret: (value: string) => boolean,
  step: Step,
): Promise<void> {
  const buildArgs = Object.entries(settings.buildArgs ?? {});
  const options = [
    `--tag=${reference}`,
    ...buildArgs.map(([name, value]) => (isSecret(value) ? `--build-arg=${name}` : `--build-arg=${name}=${value}`)),
    ...(settings.target === undefined ? [] : [`--target=${settings.target}`]),
    ...(settings.platform === undefined ? [] : [`--platform=${settings.platform}`]),
  ];
  const script = sequence([
    ...buildArgs.filter(([, value]) => isSecret(value)).map(([name, value]) => sh`export ${`${name}=${value}`}`),
    sh`docker buildx build --load ${options} --file=build/Dockerfile build/context`,
  ]);
  return buildInScratch(host, reference, contextContents("build", context), script, step);
}
