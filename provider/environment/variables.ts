// The environment variables by which a command finds the services.
import { isIPv6 } from "node:net";
import { asList } from "../common/json";
import type { Container } from "../compose/containers";
import type { Model } from "../compose/model";
import type { Endpoint } from "../docker/endpoints";

/** A service named `docker` or `path` must not break the command. */
const RESERVED =
  /^(PATH|HOME|USER|SHELL|PWD|OLDPWD|TERM|LANG|TMPDIR|TZ|IFS|ENV|CI|UID|EUID|GROUPS|RANDOM|SECONDS|HOSTNAME|DISPLAY|EDITOR|DOCKER_HOST)$/;

export function addressOf({ host, port }: Pick<Endpoint, "host" | "port">): string {
  return `${isIPv6(host) ? `[${host}]` : host}:${port}`;
}

/** Each service's ports as its file lists them, TCP first: the first is the one that its bare name stands for. */
export function inDeclaredOrder(endpoints: readonly Endpoint[], { services }: Model): Endpoint[] {
  const rank = ({ service, containerPort, protocol }: Endpoint): number => {
    const index = services[service]?.ports?.findIndex(({ target }) => target === containerPort) ?? -1;
    return (protocol === "tcp" ? 0 : 1e6) + (index < 0 ? 1e5 : index);
  };
  const names = Object.keys(services).sort();
  return endpoints.toSorted(
    (a, b) => names.indexOf(a.service) - names.indexOf(b.service) || a.replica - b.replica || rank(a) - rank(b),
  );
}

/** The ports as a container of the stack reaches them, published or not. A replica answers to its short id. */
export function innerEndpoints(containers: readonly Container[], model: Model): Endpoint[] {
  const endpoints = containers.flatMap(({ service, replica, Id, NetworkSettings }) => {
    const declared = asList(model.services[service]?.expose)
      .map(String)
      .filter((port) => !port.includes("-"));
    const isOneOfSeveral = containers.some((other) => other.service === service && other.Id !== Id);
    const host = isOneOfSeveral ? Id.slice(0, 12) : service;
    return [...Object.keys(NetworkSettings.Ports ?? {}), ...declared].map((key) => {
      const [port, protocol = "tcp"] = key.split("/");
      return { service, replica, containerPort: Number(port), protocol, host, port: Number(port) };
    });
  });
  return inDeclaredOrder(endpoints, model);
}

export function variableNameOf(service: string): string {
  return service
    .toUpperCase()
    .replace(/\W/g, "_")
    .replace(/^(?=\d)/, "_");
}

export function variablesOf(endpoints: readonly Endpoint[], warn: (message: string) => void): Record<string, string> {
  const variables = new Map<string, { service: string; value: string }>();
  const warned = new Set<string>();
  for (const endpoint of endpoints) {
    const { service, replica, containerPort, protocol } = endpoint;
    const short = variableNameOf(service);
    const long = `${short}_${replica}_${containerPort}`;
    for (const stem of [short, long, ...(protocol === "tcp" ? [] : [`${long}_${protocol.toUpperCase()}`])]) {
      const values = {
        [stem]: addressOf(endpoint),
        [`${stem}_HOST`]: endpoint.host,
        [`${stem}_PORT`]: String(endpoint.port),
      };
      for (const [name, value] of Object.entries(values)) {
        const owner = RESERVED.test(name) ? "the system" : variables.get(name)?.service;
        if (owner === undefined) variables.set(name, { service, value });
        if (owner === undefined || owner === service || warned.has(service)) continue;
        warned.add(service);
        warn(`${name} is not set for ${service}, as it belongs to ${owner}. Use ${long}, or rename the service.`);
      }
    }
  }
  return Object.fromEntries([...variables].map(([name, { value }]) => [name, value]));
}
