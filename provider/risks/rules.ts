// Settings that give a container more of its host than it is likely to need, after Docker Bench for Security.
import { posix } from "node:path";
import { z } from "zod";
import { mapValues } from "../common/json";
import { strictObject } from "../common/validate";

/** What the rules need to know of a container, of whichever kind. */
export interface Exposure {
  readonly image?: string;
  readonly isPrivileged?: boolean;
  /** Absolute paths on the host. */
  readonly mounts?: readonly { readonly path: string; readonly isReadOnly: boolean }[];
  /** Those of the host that it shares: network, pid, ipc, uts, userns, cgroup. */
  readonly namespaces?: readonly string[];
  readonly capabilities?: readonly string[];
  readonly securityOptions?: readonly string[];
}

const SOCKET = /(^|\/)(docker|containerd|podman)\.sock$|^(\/var)?\/run(\/docker)?$|^\/(var)?$/;
const SYSTEM_FOLDERS = [
  "/",
  "/boot",
  "/dev",
  "/etc",
  "/home",
  "/lib",
  "/proc",
  "/root",
  "/sys",
  "/usr",
  "/var/lib",
  "/var/lib/docker",
  "/var/lib/berth",
  "~",
];
/** Secrets, and other containers' data: even to read them is too much. */
const PRIVATE =
  /^\/etc\/(g?shadow|sudoers|ssh)\b|\/\.(ssh|aws|kube|docker|gnupg)(\/|$)|^\/home\/[^/]+$|^\/var\/lib\/(docker\/volumes|berth\/[^/]+)$|^\/dev\/(mem|[shv]d|nvme|mapper)/;
/** One file of the system is harmless to read, and gives the host to whoever writes it. */
const PROGRAMS = /^\/(boot|lib(64)?|s?bin|proc|sys|usr(\/local)?\/(s?bin|lib)|etc\/(passwd|cron[\w.]*|systemd))(\/|$)/;

function pathsOf({ mounts = [] }: Exposure, isRisky: (path: string, isReadOnly: boolean) => boolean): string[] {
  return mounts.flatMap(({ path, isReadOnly }) =>
    isRisky(posix.normalize(path).replace(/(?<=.)\/$/, ""), isReadOnly) ? [path] : [],
  );
}

function isSensitive(path: string, isReadOnly: boolean): boolean {
  return SYSTEM_FOLDERS.includes(path) || PRIVATE.test(path) || (!isReadOnly && PROGRAMS.test(path));
}

function sharing(...names: string[]): (exposure: Exposure) => string[] {
  return ({ namespaces = [] }) =>
    namespaces.filter((name) => names.includes(name)).map((name) => `shares the host's ${name} namespace`);
}

/** Each gives its findings. */
export const RULES = {
  privileged: ({ isPrivileged }) => (isPrivileged ? ["is privileged, which gives it root on the host"] : []),
  dockerSocket: (exposure) =>
    pathsOf(exposure, (path) => SOCKET.test(path)).map(
      (path) => `mounts ${path}, and Docker's socket gives it root on the host`,
    ),
  sensitiveMount: (exposure) => pathsOf(exposure, isSensitive).map((path) => `mounts the host's ${path}`),
  hostNetwork: sharing("network"),
  hostPid: sharing("pid"),
  hostNamespace: sharing("ipc", "uts", "userns", "cgroup"),
  addedCapabilities: ({ capabilities = [] }) =>
    capabilities.length > 0 ? [`adds the capabilities ${capabilities.join(", ")}`] : [],
  unconfined: ({ securityOptions = [] }) =>
    securityOptions.filter((option) => /[:=](unconfined|disable)$/.test(option)).map((option) => `runs with ${option}`),
  unpinnedImage: ({ image }) =>
    image !== undefined && !/@|:(?!latest$)[^:/]+$/.test(image) ? [`runs ${image}, which names no version`] : [],
} satisfies Record<string, (exposure: Exposure) => string[]>;

export type Rule = keyof typeof RULES;

const level = z.enum(["ignore", "warn", "refuse"]);
const setting = z.union([
  z.string().pipe(level),
  strictObject({
    level: level.default("warn"),
    except: z.array(z.string()).default([]).describe("The services and containers that may."),
  }),
]);

export const risksSchema = strictObject(
  mapValues(RULES, () => setting.optional()) as Record<Rule, z.ZodOptional<typeof setting>>,
);
export type RiskSettings = z.output<typeof risksSchema>;
