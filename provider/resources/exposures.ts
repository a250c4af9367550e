// Says of each kind of container what the risk rules ask.
import { asList } from "../common/json";
import { HOME_MARK, type Model as ComposeModel } from "../compose/model";
import type { Subject } from "../risks";
import type { Spec } from "../workload/spec";

const NAMESPACE_KEYS = {
  network_mode: "network",
  pid: "pid",
  ipc: "ipc",
  uts: "uts",
  userns_mode: "userns",
  cgroup: "cgroup",
};

export function servicesOf({ services, volumes }: ComposeModel): Subject[] {
  return Object.entries(services).map(([name, service]) => ({
    name,
    path: ["services", name],
    image: service.image,
    isPrivileged: service.privileged === true,
    mounts: [
      ...(service.volumes ?? []).flatMap(({ type, source = "", read_only = false }) => {
        const path = (type === "bind" ? source : volumes[source]?.driver_opts?.device)?.replace(HOME_MARK, "~");
        return path !== undefined && /^[/~]/.test(path) ? [{ path, isReadOnly: read_only }] : [];
      }),
      ...(service.use_api_socket === true ? [{ path: "/var/run/docker.sock", isReadOnly: false }] : []),
    ],
    namespaces: Object.entries(NAMESPACE_KEYS).flatMap(([key, namespace]) =>
      service[key] === "host" ? [namespace] : [],
    ),
    capabilities: asList(service.cap_add).map(String),
    securityOptions: service.security_opt,
  }));
}

/** From the words of its `docker run`, so that `extraArgs` count too. */
export function exposureOfRun(
  name: string,
  image: string,
  words: readonly string[],
  mounts: NonNullable<Subject["mounts"]>,
): Subject {
  const valuesOf = (...flags: string[]): string[] =>
    words.flatMap((word, index) =>
      flags.flatMap((flag) =>
        word === flag ? [words[index + 1] ?? ""] : word.startsWith(`${flag}=`) ? [word.slice(flag.length + 1)] : [],
      ),
    );
  const further = [
    ...valuesOf("--volume", "-v").map((mount) => ({
      path: mount.replace(/:.*/s, ""),
      isReadOnly: /[:,]ro(,|$)/.test(mount),
    })),
    ...valuesOf("--mount").map((mount) => ({
      path: /(?:^|,)(?:source|src)=([^,]*)/.exec(mount)?.[1] ?? "",
      isReadOnly: /(^|,)(ro|readonly)(,|=true|$)/.test(mount),
    })),
  ];
  const flags = {
    network: ["--network", "--net"],
    pid: ["--pid"],
    ipc: ["--ipc"],
    uts: ["--uts"],
    userns: ["--userns"],
    cgroup: ["--cgroupns"],
  };
  return {
    name,
    path: [],
    image,
    isPrivileged: words.some((word) => /^--privileged(=true)?$/.test(word)),
    mounts: [...mounts, ...further].filter(({ path }) => path.startsWith("/")),
    namespaces: Object.entries(flags).flatMap(([namespace, names]) =>
      valuesOf(...names).includes("host") ? [namespace] : [],
    ),
    capabilities: valuesOf("--cap-add"),
    securityOptions: valuesOf("--security-opt"),
  };
}

/** Berth sets nothing else there that a rule is about. */
export function workloadsOf(listKey: string, specs: Record<string, Spec>): Subject[] {
  return Object.entries(specs).flatMap(([name, { image, sidekicks = {} }]) => [
    { name, image, path: [listKey, name] },
    ...Object.entries(sidekicks).map(([sidekick, spec]) => ({
      name: sidekick,
      image: spec.image,
      path: [listKey, name, "sidekicks", sidekick],
    })),
  ]);
}
