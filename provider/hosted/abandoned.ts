// Decides which data a change leaves behind, and says how to keep it.
import { posix } from "node:path";
import { liesIn } from "../docker/permission-schema";
import type { HostSpec } from "../host/schema";
import { quote } from "../host/script";
import { hasProject, isSameKindAndName, type Footprint, type Storage } from "./footprint";

/** Small, and has `tar`. In a container that reads and restores any user's files. */
const COPIER = "busybox:1.37";

/** The mount that takes its place, also in a service with another name. */
function successorOf({ service, target }: Storage, from: Footprint, to: Footprint | undefined): Storage | undefined {
  const there = (to?.storage ?? []).filter((each) => each.target === target);
  const isNew = (name: string): boolean => !from.storage.some((each) => each.service === name);
  return there.find((each) => each.service === service) ?? there.find((each) => isNew(each.service));
}

function reaches(mount: Storage, { type, location }: Storage): boolean {
  return mount.type === type && (type === "path" ? liesIn(mount.location, location) : mount.location === location);
}

/** Each volume or path once. */
export function dataOf(storage: readonly Storage[]): Storage[] {
  const written = storage.filter(({ isWritable }) => isWritable);
  return written.filter((each, index) => written.findIndex(({ location }) => location === each.location) === index);
}

/** What a service would look for in another place, or what none would write to any more. Both are on one machine. */
export function leftBehind(from: Footprint, to: Footprint | undefined): Storage[] {
  const isLeft = (old: Storage): boolean => {
    const successor = successorOf(old, from, to);
    if (successor?.service === old.service) return successor.location !== old.location;
    return !to?.storage.some((each) => reaches(each, old) && (each.isWritable || each.location === old.location));
  };
  return dataOf(from.storage.filter(isLeft));
}

export function describeData({ type, location, service, target }: Storage): string {
  return `${type === "volume" ? "the volume " : ""}${location}, which ${service} mounts at ${target}`;
}

/** How the deployment `to` can mount it. */
export function mountAdvice(old: Storage, from: Footprint, to: Footprint): string {
  const { type, location, target } = old;
  const successor = successorOf(old, from, to);
  if (type === "volume" && hasProject(to)) {
    const key = (successor?.type === "volume" ? successor.source : undefined) ?? `${old.service}-data`;
    const definition = `{ name: ${JSON.stringify(location)}${old.isOwn ? "" : ", external: true"} }`;
    return `declare the volume \`${key}: ${definition}\`, and mount it as ${JSON.stringify(`${key}:${target}`)}`;
  }
  const isItsOwn = type === "path" && isSameKindAndName(from, to);
  if (isItsOwn && old.isOwn && from.dataDirectory !== to.dataDirectory) {
    return from.dataDirectory === undefined ? "remove dataDirectory" : `set dataDirectory to "${from.dataDirectory}"`;
  }
  const mount = `mount it as ${JSON.stringify(`${(isItsOwn && old.source) || location}:${target}`)}`;
  return isItsOwn && successor?.type === "path"
    ? `${mount}, or stop ${old.service} and move it to ${successor.location} before \`up\``
    : mount;
}

/** Quotes only what needs it, as a person reads the command. */
function word(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : quote(text);
}

function commandOn({ ssh, port, sshConfig, identityFile, sudo }: HostSpec = {}, commands: string[][]): string {
  const line = commands.map((words) => [...(sudo ? ["sudo"] : []), ...words].map(word).join(" ")).join(" && ");
  if (ssh === undefined) return `(${line})`;
  const options = Object.entries({ "-F": sshConfig, "-i": identityFile, "-p": port?.toString() });
  return ["ssh", ...options.flatMap(([flag, value]) => (value ? [flag, value] : [])), ssh, line].map(word).join(" ");
}

/** A shell line that copies it to where `to` will look for it, if that is known. */
export function copyCommand(
  old: Storage,
  from: Footprint,
  to: Footprint,
  hosts: { readonly from?: HostSpec; readonly to?: HostSpec },
): string | undefined {
  const successor = successorOf(old, from, to);
  if (successor?.type !== old.type) return undefined;
  // A path may be a file, so the folder above it is mounted.
  const partsOf = ({ type, location }: Storage): [string, string] =>
    type === "path" ? [posix.dirname(location), `./${posix.basename(location)}`] : [location, "."];
  const [[source, entry], [destination, sameEntry]] = [partsOf(old), partsOf(successor)];
  if (entry !== sameEntry) return undefined;
  const tar = (mounted: string, ...words: string[]): string[] => [
    ...["docker", "run", "--rm", ...(words[0] === "-x" ? ["-i"] : []), "-v", `${mounted}:/data`],
    ...[COPIER, "tar", "-C", "/data", ...words],
  ];
  // Docker would make the folders as root's.
  const folders =
    old.type === "path" && successor.isOwn ? [["mkdir", "-p", "-m", "700", to.directory, destination]] : [];
  return `${commandOn(hosts.from, [tar(source, "-c", entry)])} | ${commandOn(hosts.to, [...folders, tar(destination, "-x")])}`;
}
