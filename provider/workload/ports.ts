// Published ports, as a map from the container's port ("80/tcp") to where it is published ("8080,127.0.0.1:81").
import { compareText } from "../common/json";

/** Stands where no public port is named. Rancher then keeps or picks one, and Kubernetes publishes none. */
export type Unpublished = "any" | "none";

export interface Port {
  readonly address?: string;
  readonly published?: number;
  readonly target: number;
  readonly protocol: string;
}

const PORT = /^(?:(\[[\da-f:.]+\]|\d+(?:\.\d+){3}):(?=\d*:))?(?:(\d*):)?(\d+)(?:\/(tcp|udp|sctp))?$/i;

export function parsePort(text: string): Port | undefined {
  const [, address, published, target, protocol = "tcp"] = PORT.exec(text) ?? [];
  const port = { address, published: published ? Number(published) : undefined, target: Number(target) };
  const isValid = [port.published ?? 1, port.target].every((number) => number >= 1 && number <= 65535);
  return isValid ? { ...port, protocol: protocol.toLowerCase() } : undefined;
}

export function keyOf({ target, protocol }: Port): string {
  return `${target}/${protocol}`;
}

export function toPortMap(ports: readonly Port[], unpublished: Unpublished): Record<string, string> {
  const bindingOf = ({ address, published }: Port): string =>
    `${address === undefined || address === "0.0.0.0" ? "" : `${address}:`}${published ?? unpublished}`;
  const bindingsOf = (key: string): string[] => ports.filter((port) => keyOf(port) === key).map(bindingOf);
  return Object.fromEntries(
    ports.map(keyOf).map((key) => [key, [...new Set(bindingsOf(key))].sort(compareText).join()]),
  );
}

export function portsAt(key: string, bindings: string): Port[] {
  return bindings.split(",").flatMap((binding) => parsePort(`${binding.replace(/any|none/, "")}:${key}`) ?? []);
}

export function formatPort({ address, published, ...port }: Port): string {
  const start =
    address === undefined ? (published === undefined ? "" : `${published}:`) : `${address}:${published ?? ""}:`;
  return start + keyOf(port);
}

/** Whether the live bindings of a port are what the program asks for. */
export function satisfies(live: string, wanted: string): boolean {
  return live === wanted || live.replace(/\d+$/, "any") === wanted;
}

export function collide(a: Port, b: Port): boolean {
  const isSameAddress = a.address === undefined || b.address === undefined || a.address === b.address;
  return a.published !== undefined && a.published === b.published && a.protocol === b.protocol && isSameAddress;
}
