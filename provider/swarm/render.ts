// Writes a revision's services as a file for `docker stack deploy`, and as the script that deploys them.
import { filterValues, mapValues, pick, type Properties } from "../common/json";
import { composeFileOf, withoutMarks, type Service, type Shared } from "../compose";
import { sequence, sh, type Script } from "../host/script";
import { putSpec } from "./api";
import { LABELS } from "./cluster";
import { isJob } from "./model";
import { withObjects } from "./objects";
import { fingerprintOf, type Revision } from "./record";
import type { Site } from "./site";
import { HOST_NETWORK, translate } from "./translate";

function onManager({ layout }: Site, service: Service): Service {
  const volumes = service.volumes?.map((mount) =>
    mount.type === "bind" ? { ...mount, source: layout.hostPath(mount.source ?? "") } : mount,
  );
  return withoutMarks({ ...service, volumes }, layout);
}

function declared(shared: Shared): Properties {
  return shared.external ? pick(shared, ["name", "external"]) : shared;
}

export function stackFileOf(site: Site, revision: Revision, names: readonly string[]): string {
  const { model, pins, secrets } = revision;
  const chosen = filterValues(model.services, (_, name) => names.includes(name));
  const services = mapValues(chosen, (service) => onManager(site, withObjects(site, revision, service)));
  const external = (kind: "secrets" | "configs"): Properties =>
    Object.fromEntries(
      Object.values(services).flatMap(
        (service) => service[kind]?.map(({ source }) => [source, { external: true }]) ?? [],
      ),
    );
  return composeFileOf({
    services: mapValues(services, (service, name) => {
      const labels = {
        [LABELS.fingerprint]: fingerprintOf(site.record, revision, name),
        [LABELS.record]: site.marks.record,
        [LABELS.owner]: site.marks.owner,
      };
      return translate(model, name, { ...service, image: pins[name] ?? service.image }, { labels, secrets });
    }),
    networks: { ...mapValues(model.networks, declared), [HOST_NETWORK]: { name: "host", external: true } },
    volumes: withoutMarks(mapValues(model.volumes, declared), site.layout),
    secrets: external("secrets"),
    configs: external("configs"),
  });
}

/**
 * Needs `DEFINE_API`. Each job goes alone, as a second try would run it a second time.
 * Docker has `--detach` from version 26 on, and plans to make waiting its default.
 */
export function deployScript(site: Site, revision: Revision, names: readonly string[]): Script {
  const { adopted, model } = revision;
  if (adopted) return sequence(names.flatMap((name) => (adopted[name] ? [putSpec(adopted[name])] : [])));
  const jobs = names.filter((name) => isJob(model, name));
  const groups = [names.filter((name) => !jobs.includes(name)), ...jobs.map((name) => [name])];
  return sequence([
    sh`
      case $(docker stack deploy --help 2>&1) in *--detach*) detach=--detach=true ;; *) detach= ;; esac
      deploy() {
        said=$(printf %s "$1" | docker stack deploy $detach --compose-file=- --resolve-image=never --with-registry-auth -- ${site.projectName} 2>&1) && return
        printf '%s\\n' "$said" | grep -Ev '^(Creating |Updating )'; return 1
      }`,
    ...groups.flatMap((group) => (group.length > 0 ? [sh`again deploy ${stackFileOf(site, revision, group)}`] : [])),
  ]);
}
