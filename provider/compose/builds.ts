import { mapValues, omit } from "../common/json";
import type { Step } from "../common/step";
import type { ArchiveContents } from "../host/archive";
import type { Host } from "../host/host";
import { sh } from "../host/script";
import { buildInScratch, contextContents, useOwnBuilder } from "../image";
import { compose, composeFileOf } from "./cli";
import type { Layout } from "./layout";
import type { Build, Model } from "./model";
import { readableBuild } from "./readable";
import { bytesOf, withoutMarks } from "./render";
import type { BuildSources } from "./resolve";

/** Builds one service on the host. Compose does it, so that every `build:` option means what it means there. */
export function buildService(
  host: Host,
  layout: Layout,
  model: Model,
  name: string,
  build: Build,
  sources: BuildSources & { readonly hasLocalBase: boolean },
  step: Step,
): Promise<void> {
  const contents: ArchiveContents = sources.context ? contextContents("main", sources.context) : {};
  const send = (content: ArchiveContents[string]): string => {
    const path = `input-${Object.keys(contents).length}`;
    contents[path] = content;
    return `./${path}`;
  };
  const additional = mapValues(build.additional_contexts ?? {}, (value, key) => {
    const base = model.services[/^service:(.+)/.exec(value)?.[1] ?? ""];
    return sources.additional[key] ? send(sources.additional[key]) : base ? `docker-image://${base.image}` : value;
  });
  const secrets = (build.secrets ?? []).map(({ source }): [string, { file: string }] => {
    const secret = model.secrets[source] ?? {};
    const bytes = bytesOf(secret);
    return [source, { file: bytes ? send(bytes) : layout.hostPath(secret.file ?? "") }];
  });
  const located = sources.context
    ? { context: "./main/context", dockerfile: "../Dockerfile", dockerfile_inline: undefined }
    : {};
  const { image, platform } = model.services[name] ?? {};
  contents["compose.json"] = composeFileOf({
    name: model.projectName,
    services: {
      [name]: {
        image,
        platform,
        build: {
          ...omit(readableBuild(withoutMarks(build, layout)), ["tags"]),
          ...located,
          additional_contexts: additional,
        },
      },
    },
    secrets: Object.fromEntries(secrets),
  });
  const script = compose(["--progress=plain", "--file=compose.json", "build"]);
  return buildInScratch(host, name, contents, sources.hasLocalBase ? sh`${useOwnBuilder}; ${script}` : script, step);
}
