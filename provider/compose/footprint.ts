import { posix } from "node:path";
import { same } from "../common/json";
import type { Footprint, Place, Storage } from "../hosted/footprint";
import { launcherNameOf } from "./boot/launcher";
import type { Container } from "./containers";
import { Layout } from "./layout";
import { isRelative, replicasOf, type Model, type Mount } from "./model";

function storageOf(model: Model, layout: Layout, isAdopted: boolean, service: string, mount: Mount): Storage[] {
  const { type, source, target, read_only } = mount;
  const volume = type === "volume" ? model.volumes[source ?? ""] : undefined;
  const use = { service, target, source, isWritable: !read_only };
  const onDisk = (path: string): Storage => ({
    ...use,
    type: "path",
    location: layout.hostPath(path),
    isOwn: isRelative(path) && !isAdopted,
  });
  if (type === "bind" && source !== undefined) return [onDisk(source)];
  if (!volume) return [];
  const named: Storage = { ...use, type: "volume", location: volume.name, isOwn: !volume.external };
  // The data of a volume that stands for a folder is in that folder.
  const { device, o = "" } = volume.driver_opts ?? {};
  return device !== undefined && /\br?bind\b/.test(o)
    ? [
        { ...onDisk(device), source: device },
        { ...named, isWritable: false },
      ]
    : [named];
}

/** systemd makes a unit of an init script, too. */
function unitOf(model: Model, directory: string): Footprint["unit"] {
  const { type = "cron", template } = model.boot ?? {};
  if (type === "cron") return undefined;
  const launcher = launcherNameOf(model, directory);
  return {
    name: type === "lsb" ? `${posix.basename(launcher)}.service` : launcher,
    property: template === undefined ? "boot.name" : "boot.template",
  };
}

export function footprintOf(model: Model, { directory, home, adoptedDirectory }: Place): Footprint {
  const { projectName: name, dataDirectory, services } = model;
  const layout = new Layout(directory, home, { adoptedDirectory, dataDirectory });
  const storage = Object.entries(services).flatMap(([service, { volumes = [] }]) =>
    volumes.flatMap((mount) => storageOf(model, layout, adoptedDirectory !== undefined, service, mount)),
  );
  return { kind: "compose", name, directory, dataDirectory, unit: unitOf(model, directory), storage };
}

/** A model cannot tell these: an image may declare them, and Docker names them. */
export function anonymousVolumesOf({ service, Mounts }: Container): Storage[] {
  return Mounts.filter(({ Name = "" }) => /^[0-9a-f]{64}$/.test(Name)).map(({ Name = "", Destination, RW }) => ({
    type: "volume",
    location: Name,
    service,
    target: Destination,
    isWritable: RW,
    isOwn: true,
  }));
}

/** Whether the change is one at which Compose may fail to hand an anonymous volume on. */
export function mayLeaveAnonymous(from: Model, to: Model): boolean {
  return Object.entries(from.services).some(([name, service]) => {
    const next = to.services[name];
    return !next || replicasOf(next) < replicasOf(service) || !same(next.volumes, service.volumes);
  });
}

/** The containers' anonymous volumes that no container of `to` would get. */
export function anonymousLeftBy(
  containers: readonly Container[],
  from: Model | undefined,
  to: Model | undefined,
): Storage[] {
  const mountAt = (model: Model | undefined, { service, target }: Storage): Mount | undefined =>
    model?.services[service]?.volumes?.find((mount) => posix.resolve(mount.target) === target);
  const isHandedOn = (volume: Storage): boolean => {
    const mount = mountAt(to, volume);
    return mount ? mount.type === "volume" && mount.source === undefined : mountAt(from, volume) === undefined;
  };
  const kept = Object.entries(to?.services ?? {})
    .flatMap(([name, service]) => containers.filter((each) => each.service === name).slice(0, replicasOf(service)))
    .flatMap(anonymousVolumesOf)
    .filter(isHandedOn);
  // A model may give a volume the name that Docker once chose.
  const taken = [
    ...kept.map(({ location }) => location),
    ...Object.values(from?.volumes ?? {}).map(({ name }) => name),
  ];
  return containers.flatMap(anonymousVolumesOf).filter(({ location }) => !taken.includes(location));
}
