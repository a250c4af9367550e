// Writes a revision as the files from which Compose runs it on the host.
import { digestOf, mapStrings, mapValues, omit, type Properties } from "../common/json";
import { DIRECTORY_LABEL } from "../docker/inspected";
import { sequence, sh } from "../host/script";
import { composeFileOf } from "./cli";

import { contains, type Layout } from "./layout";
import {
  FILES_MARK,
  HOME_MARK,
  SECCOMP_PROFILE,
  secretTargetOf,
  type FileSource,
  type Model,
  type Service,
} from "./model";
import { isInherited, keyOf, withOtherImages } from "./other-images";
import { readable } from "./readable";

/** Linux takes 128 kB in one environment variable. */
const LARGEST_INJECTED_BYTES = 64 << 10;
/** And 2 MB in all of a command's variables and arguments. */
const MOST_INJECTED_BYTES = 1536 << 10;

export interface Rendered {
  readonly composeFile: string;
  /** A script that exports the secrets which Compose copies into containers. */
  readonly secretVariables: string;
  /** Secrets to mount, by their name in the stack's `secrets` folder. */
  readonly secretFiles: Record<string, Buffer>;
}

export function bytesOf({ content, contentBase64 }: FileSource): Buffer | undefined {
  if (contentBase64 !== undefined) return Buffer.from(contentBase64, "base64");
  return content === undefined ? undefined : Buffer.from(content);
}

export function withoutMarks<T>(value: T, layout: Layout): T {
  return mapStrings(value, (text) =>
    text.replaceAll(HOME_MARK, () => layout.home).replaceAll(FILES_MARK, () => layout.filesDirectory),
  );
}

/** Fills in the paths that only the host knows. */
export function onHost(service: Service, layout: Layout): Service {
  const volumes = service.volumes?.map((mount) =>
    mount.type === "bind" ? { ...mount, source: layout.hostPath(mount.source ?? "") } : mount,
  );
  const security_opt = service.security_opt?.map((option) =>
    option.replace(SECCOMP_PROFILE, (path) => layout.hostPath(path)),
  );
  return withoutMarks({ ...service, volumes, security_opt }, layout);
}

/**
 * Compose cannot copy into a read-only container, and a mount would hide the copy or keep it. Docker 26 cannot copy to
 * a user with a group.
 */
function refusesCopy(service: Service, secret: string): boolean {
  const mounts = [
    ...(service.volumes ?? []).map(({ target }) => target),
    ...(service.tmpfs ?? []).map((tmpfs) => tmpfs.replace(/:.*/, "")),
  ];
  return (service.secrets ?? [])
    .filter(({ source }) => source === secret)
    .some(
      (grant) =>
        service.read_only ||
        (grant.uid !== undefined && String(service.user).includes(":")) ||
        mounts.some((mount) => contains(mount, secretTargetOf(grant))),
    );
}

/**
 * A secret stays in a 0600 file, and Compose copies it into each container, where any user can read it.
 * Where Compose cannot do that, a readable file is mounted from a folder that only its owner can enter.
 */
export function render(model: Model, images: Record<string, string>, layout: Layout, salt: string): Rendered {
  const variables: Record<string, string> = {};
  const secretFiles: Record<string, Buffer> = {};
  let injectedBytes = 0;
  const hostFile = (source: FileSource): FileSource =>
    source.file ? { ...source, file: layout.hostPath(source.file) } : source;

  const secret = (source: FileSource, name: string): Properties => {
    const bytes = bytesOf(source);
    if (!bytes) return hostFile(source);
    const mustMount = Object.values(model.services).some((service) => refusesCopy(service, name));
    const fits = bytes.length <= Math.min(LARGEST_INJECTED_BYTES, MOST_INJECTED_BYTES - injectedBytes);
    if (source.content && fits && !mustMount) {
      injectedBytes += bytes.length;
      const environment = `BERTH_SECRET_${Object.keys(variables).length}`;
      variables[environment] = source.content;
      return { environment };
    }
    const file = digestOf([salt, source]);
    secretFiles[file] = bytes;
    return { file: `${layout.path("secrets")}/${file}` };
  };

  const composeFile = composeFileOf({
    name: model.projectName,
    services: mapValues(model.services, (declared, name) => {
      // A hook that names no image follows the service's, also where a script on the host pins that.
      const service = withOtherImages(onHost(declared, layout), (other) =>
        isInherited(other, declared) ? undefined : (images[keyOf(name, other)] ?? other.reference),
      );
      return {
        ...omit(readable(service), ["build", "pull_refresh_after"]),
        image: images[name],
        pull_policy: "never",
        labels: { ...service.labels, [DIRECTORY_LABEL]: layout.directory },
      };
    }),
    networks: model.networks,
    volumes: mapValues(model.volumes, (volume) => ({
      ...volume,
      driver_opts:
        volume.driver_opts &&
        mapValues(volume.driver_opts, (value, key) => (key === "device" ? layout.hostPath(value) : value)),
    })),
    secrets: mapValues(model.secrets, secret),
    configs: withoutMarks(mapValues(model.configs, hostFile), layout),
  });
  const exports = Object.entries(variables).map(([name, value]) => sh`export ${`${name}=${value}`}`);
  return { composeFile, secretVariables: `${sequence(exports).source}\n`, secretFiles };
}
