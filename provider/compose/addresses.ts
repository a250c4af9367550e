// A proxy such as nginx looks its backends up once, as it starts. It is restarted when one of them loses its address.
import { asProperties } from "../common/json";
import type { Container } from "./containers";
import type { Model } from "./model";

/** By each start of a container: the addresses that it may know of each of its dependencies. */
export type KnownAddresses = Record<string, Record<string, string[]>>;

export function startOf({ Id, State }: Container): string {
  return `${Id} ${State.StartedAt}`;
}

function runningOf(containers: readonly Container[], name: string): Container[] {
  return containers.filter(({ service, State }) => service === name && State.Status === "running");
}

function addressesOf(containers: readonly Container[]): string[] {
  return containers
    .flatMap(({ NetworkSettings }) => Object.values(NetworkSettings.Networks ?? {}))
    .map((endpoint) => asProperties(endpoint).IPAddress)
    .filter((address): address is string => typeof address === "string" && address !== "");
}

/** The dependencies whose address the service may keep. What starts first needs a proxy that looks it up again. */
export function backendsOf({ services, jobs, overlap }: Model, name: string): string[] {
  if (jobs.includes(name)) return [];
  return Object.keys(services[name]?.depends_on ?? {}).filter(
    (other) => services[other] && !jobs.includes(other) && !overlap?.services.includes(other),
  );
}

/** `before` stands in for a dependency that is down, and so has no address. */
export function knownAddresses(
  model: Model,
  containers: readonly Container[],
  before: KnownAddresses = {},
): KnownAddresses {
  return Object.fromEntries(
    containers.flatMap((container) => {
      const known = backendsOf(model, container.service).map((name): [string, string[]] => {
        const running = runningOf(containers, name);
        return [name, running.length > 0 ? addressesOf(running) : (before[startOf(container)]?.[name] ?? [])];
      });
      return known.length > 0 ? [[startOf(container), Object.fromEntries(known)]] : [];
    }),
  );
}

/** Whether the container may hold an address that this dependency no longer has. */
export function hasStaleAddress(
  container: Container,
  backend: string,
  containers: readonly Container[],
  known: KnownAddresses = {},
): boolean {
  const running = runningOf(containers, backend);
  const startedAt = ({ State }: Container): number => Date.parse(State.StartedAt);
  if (!running.some((each) => startedAt(each) > startedAt(container))) return false;
  // One that this release has restarted may have learnt any address.
  const held = known[startOf(container)];
  return !held || (held[backend] ?? []).some((address) => !addressesOf(running).includes(address));
}
